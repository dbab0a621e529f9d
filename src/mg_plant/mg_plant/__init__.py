"""Network, AC and DC microgrids, and the plant node."""
