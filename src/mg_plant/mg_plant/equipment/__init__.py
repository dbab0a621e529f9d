"""The models of sources and loads, with the keys of the scenario that describe them."""
