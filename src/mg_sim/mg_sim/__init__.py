"""Scenario file, importers and the simulator."""
