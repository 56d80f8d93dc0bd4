# A 28 GHz link between two flat phased arrays, which follow the strongest path.
frequency_hz: 28.0e+9
bandwidth_hz: 400.0e+6
transmit_power_dbm: 20
noise_figure_db: 9
sensitivity_snr_db: -3
steered: true
airframe_db: 3
wall_loss_db: 4  # At this wavelength a facade is rough.
terminal_antenna:
  pattern: patch  # Of one element, so the gain falls as the beam is steered aside.
  gain_db: 15     # 32 elements.
aircraft_antenna:
  pattern: patch
  gain_db: 12     # 16 elements.
scatter:
  sigma_db: 2     # Narrow beams pick up little of it.
  correlation_m: 15
fading:
  k_factor_db: 13
driver:
  rate_hz: 10
  averaging_s: 0.1
  latency_s: 0.05
