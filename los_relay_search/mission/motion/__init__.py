"""From waypoints to setpoints, inside the limits."""
