"""Loads a law, lays its fields out in memory, and calls it."""
