"""The runtime of a control law: its state, its measurements and its control cycle."""
