"""Physical radios: antennas, the airframe, fading and a driver, each radio described in YAML."""
