"""`tickgrid control`, and what `tickgrid record` has in common with it."""
