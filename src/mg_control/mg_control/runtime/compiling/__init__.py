"""Lays a law's fields over the runtime's arrays, compiles the law, and calls it."""
