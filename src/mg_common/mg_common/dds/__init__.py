"""Decides where DDS may talk, and makes sure that it does."""
