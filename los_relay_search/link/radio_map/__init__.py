"""What one link's level is in every direction from its terminal, learned from the readings."""
