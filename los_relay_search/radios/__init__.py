"""Drivers that read a peer's SNR from a real radio. They know nothing of ROS."""
