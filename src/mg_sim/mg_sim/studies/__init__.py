"""Questions that take many simulator runs."""
