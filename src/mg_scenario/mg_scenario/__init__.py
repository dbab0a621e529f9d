"""The scenario file: its schema, how it is read and checked, and what it resolves to."""
