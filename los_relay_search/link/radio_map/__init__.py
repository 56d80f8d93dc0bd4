"""Radio maps: one link's SNR at any place, learned from the readings."""
