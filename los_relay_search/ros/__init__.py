"""Thin ROS 2 nodes around the mission and the simulated radios."""
