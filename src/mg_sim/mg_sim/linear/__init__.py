"""The closed loop as a linear model. docs/models/linear.md has the method."""
