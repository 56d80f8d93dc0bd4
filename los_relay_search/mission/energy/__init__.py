"""The battery, the wind, and what the way home needs."""
