"""Writes a city as a Gazebo world."""
