# Two terminals 192 m apart in Map B, a traditional commercial area.
# Straight above their midpoint, both are in sight only from 105 m up.
relay_search:
  ros__parameters:
    terminal_1:
      lat_deg: 47.3977065
      lon_deg: 8.5441931
      height_m: 0.0
    terminal_2:
      lat_deg: 47.3959767
      lon_deg: 8.5442876
      height_m: 0.0
    min_altitude_m: 87.0  # The tallest roof is at 87 m.
