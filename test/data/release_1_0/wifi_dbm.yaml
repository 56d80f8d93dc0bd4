# Two Wi-Fi links whose driver reports a signal level in dBm. aircraft.yaml explains the rest.
relay_search:
  ros__parameters:
    terminal_1: {lat_deg: 60.1678996, lon_deg: 24.9412378}
    terminal_2: {lat_deg: 60.1672507, lon_deg: 24.9398147}
    min_altitude_m: 75

    # From a driver's diagnostics, where a value may read "-61 dBm".
    link_1:
      topic: /diagnostics
      type: diagnostic_msgs/msg/DiagnosticArray
      field: "wlan0/Signal level"    # the status's name, a slash, and the key
      noise_floor_dbm: -95
      unknown_values: [0, -256]      # what Linux drivers give with no association
      delay_s: 0.3

    # From a plain topic that goes quiet while the peer is out of reach.
    link_2:
      topic: wlan1/rssi_dbm
      type: std_msgs/msg/Int32
      noise_floor_dbm: -95
      silence_means: blocked
      delay_s: 0.3
