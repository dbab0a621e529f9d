"""Reads users' files as they were saved: text, YAML and tables."""
