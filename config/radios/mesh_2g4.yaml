# A 2.4 GHz mesh radio with two upright dipoles at each end.
frequency_hz: 2.44e+9
bandwidth_hz: 20.0e+6
transmit_power_dbm: 23
noise_figure_db: 8
sensitivity_snr_db: 2
airframe_db: 5
wall_loss_db: 1  # Windows and balconies.
terminal_antenna: dipole
aircraft_antenna:
  pattern: dipole
  null_depth_db: 10  # The frame fills the null.
scatter:
  sigma_db: 3.5
  correlation_m: 25
fading:
  k_factor_db: 8
  branches: 3
driver:
  rate_hz: 5
  averaging_s: 0.2
  latency_s: 0.1
