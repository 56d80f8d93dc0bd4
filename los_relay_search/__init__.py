"""Find the nearest place that sees two ground terminals, with no map, and relay from there."""
