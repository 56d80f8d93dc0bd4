# Two SiK telemetry radios, each behind its own MAVROS. aircraft.yaml explains the rest.
relay_search:
  ros__parameters:
    terminal_1: {lat_deg: 60.1678996, lon_deg: 24.9412378}
    terminal_2: {lat_deg: 60.1672507, lon_deg: 24.9398147}
    min_altitude_m: 75

    # A SiK radio reports signal and noise in steps of 1/1.9 dB from -127 dBm, about once a
    # second, so the aircraft will slow to about 2 m/s. MAVLink uses 255 for unknown.
    # The remote figures fall to 0 when the link drops; the local rssi would keep its last value.
    link_1:
      topic: /radio_1/mavros/radio_status
      type: mavros_msgs/msg/RadioStatus
      field: remrssi
      noise_field: remnoise
      scale: 0.526
      offset_db: -127
      unknown_values: [0, 255]
      delay_s: 0.5
    link_2:
      topic: /radio_2/mavros/radio_status
      type: mavros_msgs/msg/RadioStatus
      field: remrssi
      noise_field: remnoise
      scale: 0.526
      offset_db: -127
      unknown_values: [0, 255]
      delay_s: 0.5
