"""Taking the aircraft, giving it back, and the way home."""
