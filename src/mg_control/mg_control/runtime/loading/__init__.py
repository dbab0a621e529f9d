"""Loads a law, reads what it declares, and explains mistakes in it."""
