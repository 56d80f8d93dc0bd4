# Two terminals 183 m apart in Map C, a dense residential area.
# Straight above their midpoint, both are in sight only from 104 m up.
relay_search:
  ros__parameters:
    terminal_1:
      lat_deg: 47.3994373
      lon_deg: 8.5455789
      height_m: 0.0
    terminal_2:
      lat_deg: 47.3994634
      lon_deg: 8.5480026
      height_m: 0.0
    min_altitude_m: 80.0  # The tallest roof is at 80 m.
