"""The simulator, and the studies that run it many times."""
