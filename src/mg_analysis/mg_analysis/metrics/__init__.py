"""A run's verdict, its summary with the warnings and notes, and its audit."""
