# A 900 MHz telemetry radio with a whip at each end. It is loud, narrow and slow to report.
frequency_hz: 915.0e+6
bandwidth_hz: 250.0e+3
transmit_power_dbm: 20
noise_figure_db: 15  # Mostly other users of the band.
sensitivity_snr_db: 8
airframe_db: 4
terminal_antenna: dipole
aircraft_antenna:
  pattern: dipole
  null_depth_db: 10  # The frame is about a wavelength across, and fills the null.
scatter:
  sigma_db: 3
  correlation_m: 35
fading:
  k_factor_db: 6
driver:
  rate_hz: 1
  averaging_s: 0.5
  latency_s: 0.1
  step_db: 0.5
