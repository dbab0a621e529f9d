"""Relays and their frequency meters, and the diagnosis of a collapse."""
