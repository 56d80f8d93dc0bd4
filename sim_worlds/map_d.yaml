# Two terminals 118 m apart in Map D, an ultra-dense area.
# Straight above their midpoint, both are in sight only from 101 m up.
relay_search:
  ros__parameters:
    terminal_1:
      lat_deg: 47.3957768
      lon_deg: 8.5455326
      height_m: 0.0
    terminal_2:
      lat_deg: 47.39683
      lon_deg: 8.5453547
      height_m: 0.0
    min_altitude_m: 80.0  # The tallest roof is at 80 m.
