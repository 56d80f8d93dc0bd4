"""Keeps every link up while a terminal moves. Positions here are in ENU."""
