"""A run as data, and its stages, disturbances, extremes and oscillations."""
