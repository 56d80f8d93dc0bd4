# Two terminals 192 m apart in Map A, a sparse commercial centre.
# Straight above their midpoint, both are in sight only from 105 m up.
relay_search:
  ros__parameters:
    terminal_1:
      lat_deg: 47.3962645
      lon_deg: 8.5450014
      height_m: 0.0
    terminal_2:
      lat_deg: 47.3952596
      lon_deg: 8.5470679
      height_m: 0.0
    min_altitude_m: 96.0  # The tallest roof is at 96 m.
