"""The node's settings, and the reading of them."""
