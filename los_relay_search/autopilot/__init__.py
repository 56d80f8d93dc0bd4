"""PX4 over pymavlink."""
