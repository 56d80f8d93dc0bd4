"""Thin ROS 2 nodes around the mission and the radio drivers."""
