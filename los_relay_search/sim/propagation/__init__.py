"""How a wave gets from a terminal to the aircraft: past edges, off walls and off the ground."""
