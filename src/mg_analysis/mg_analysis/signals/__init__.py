"""A run as data, and what is read from it without regard to any requirement."""
