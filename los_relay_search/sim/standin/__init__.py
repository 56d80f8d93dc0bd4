"""A stand-in for PX4, for simulation where no SITL is built."""
