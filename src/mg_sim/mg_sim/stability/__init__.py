"""Tests the closed loop's stability, by disturbing a copy of the simulation."""
