# An 868 MHz LoRa node with a whip at each end. It hears far under the noise, one packet at a time.
frequency_hz: 868.0e+6
bandwidth_hz: 125.0e+3
transmit_power_dbm: 14
noise_figure_db: 20  # Mostly the aircraft's own noise, and other users of the band.
sensitivity_snr_db: -15  # Spreading factor 10.
airframe_db: 4
terminal_antenna: dipole
aircraft_antenna:
  pattern: dipole
  null_depth_db: 10  # The frame is about a wavelength across, and fills the null.
scatter:
  sigma_db: 3
  correlation_m: 35
fading:
  k_factor_db: 13
driver:
  rate_hz: 0.2
  latency_s: 0.4
  step_db: 0.25
