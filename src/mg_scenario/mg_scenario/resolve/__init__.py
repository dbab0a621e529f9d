"""From a valid scenario to a plant and controllers, with every default worked out."""
