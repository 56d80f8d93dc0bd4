"""Simulated vehicle, radios and autopilot, and sorties flown in one process."""
