"""Dispatch problem, control laws, step sizes, link model and the controller node."""
