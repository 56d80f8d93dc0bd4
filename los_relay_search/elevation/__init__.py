"""Elevation models: reading them, and keeping a sortie's ground ready."""
