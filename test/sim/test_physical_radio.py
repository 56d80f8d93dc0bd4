import numpy as np
import pytest
from support.cities import city_of
from support.town import TERMINALS_M, town, town_settings, write_town

from los_relay_search import Outcome, simulate
from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.settings.declare import build
from los_relay_search.sim import placement
from los_relay_search.sim.flight import for_simulated_radios
from los_relay_search.sim.processes import Simulation
from los_relay_search.sim.radios.antennas import ELEVATIONS_RAD, pattern
from los_relay_search.sim.radios.driver import SimulatedDriver
from los_relay_search.sim.radios.physical import PhysicalRadio
from los_relay_search.sim.radios.spec import AntennaSpec, DriverSpec, RadioSpec

# The noise is -100 dBm, and 100 m of free space takes 80.05 dB: an SNR of 19.95 dB.
PLAIN = {
    "frequency_hz": 2.4e9,
    "bandwidth_hz": 1e7,
    "transmit_power_dbm": 0,
    "noise_figure_db": 4,
    "steered": True,
    "airframe_db": 0,
    "terminal_antenna.pattern": "isotropic",
    "aircraft_antenna.pattern": "isotropic",
    "scatter.sigma_db": 0,
    "fading.k_factor_db": 100,
    "driver.rate_hz": 10,
    "driver.step_db": 0,
}
NORTH_M, OVERHEAD_M = Vec3(0, 86.603, 50), Vec3(0, 0, 100)  # Both 100 m away; the first 30° up.
SHIPPED = ("telemetry_900", "mesh_2g4", "wifi_5g8", "steered_28g")


def radio_of(changes=None, seed="0", city=None, terminal_m=ZERO):
    spec = build(RadioSpec, PLAIN | (changes or {}))
    return PhysicalRadio(city or city_of(), terminal_m, spec, seed)


def listen(radio, position_m, seconds=0.1, attitude=LEVEL):
    ticks = range(round(seconds * 20))
    return np.array([snr for tick in ticks for snr in radio.poll(tick / 20, position_m, attitude)])


def mean_db(radio, *points_m):
    return radio.mean_snr_db(np.array(points_m, dtype=float))


@pytest.mark.parametrize(
    ("antenna", "gains_dbi"),
    [
        (AntennaSpec("isotropic", gain_db=-2), {-90: -2, 0: -2, 90: -2}),
        (AntennaSpec("dipole"), {0: 2.15, 30: 0.39, -60: -5.43, 90: -12.85}),
        (AntennaSpec("dipole", null_depth_db=60), {75: -11.53}),
        (AntennaSpec("collinear"), {0: 5.2, 38.5: -9.8}),
        (AntennaSpec("patch"), {90: 6.99, 30: 2.47, -30: -8.01}),
        (AntennaSpec("table", 1, 15, (0, 60), (4, -8)), {-40: 5, 15: 2, 90: -7}),
    ],
)
def test_antennas_have_their_textbook_gains(antenna, gains_dbi):
    found = np.interp(np.radians(list(gains_dbi)), ELEVATIONS_RAD, pattern(antenna))
    assert 10 * np.log10(found) == pytest.approx(list(gains_dbi.values()), abs=0.1)


def test_in_the_open_it_is_friis():
    assert mean_db(radio_of(), NORTH_M, (0, 0, 200)) == pytest.approx([19.95, 13.93], abs=0.01)
    assert listen(radio_of(), NORTH_M) == pytest.approx([19.95], abs=0.01)


def test_the_ground_adds_its_reflection():
    assert mean_db(radio_of({"steered": False}), OVERHEAD_M) == pytest.approx(20.57, abs=0.02)


def test_steered_beams_hear_only_the_strongest_path():
    ends = {"city": town(), "terminal_m": TERMINALS_M[0]}
    facing_the_block_m = (0, -140, 30)  # The reflection is 2.2 dB farther, and loses 8.3 dB.
    gains_db = [
        mean_db(radio_of({"steered": s}, **ends), facing_the_block_m) for s in (True, False)
    ]
    assert np.concatenate(gains_db) == pytest.approx([19.57, 20.08], abs=0.1)


def test_dipoles_are_deaf_overhead_and_patches_face_each_other():
    dipoles, patches = (
        radio_of({"terminal_antenna.pattern": name, "aircraft_antenna.pattern": name})
        for name in ("dipole", "patch")
    )
    assert mean_db(dipoles, NORTH_M, OVERHEAD_M) == pytest.approx([20.73, -5.75], abs=0.05)
    assert mean_db(patches, OVERHEAD_M) == pytest.approx(33.93, abs=0.05)


@pytest.mark.parametrize(
    ("attitude", "gain_dbi"),
    [
        (LEVEL, 0.39),
        (Attitude(pitch_deg=30), 2.15),  # Nose up and tail to the terminal: it is broadside.
        (Attitude(pitch_deg=-30), -5.43),
        (Attitude(roll_deg=30, yaw_deg=90), 2.15),
    ],
)
def test_tilt_turns_the_aircrafts_antenna(attitude, gain_dbi):
    radio = radio_of({"aircraft_antenna.pattern": "dipole"})
    assert listen(radio, NORTH_M, attitude=attitude) == pytest.approx(19.95 + gain_dbi, abs=0.03)


def test_the_airframe_makes_the_heading_count():
    radio, level_m = radio_of({"airframe_db": 6}), Vec3(100, 0, 0)
    turn_db = [radio.poll(yaw / 10, level_m, Attitude(yaw_deg=yaw))[0] for yaw in range(360)]
    assert (np.ptp(turn_db), np.mean(turn_db)) == pytest.approx((6, 19.95), abs=0.02)
    # The same side of the aircraft faces the terminal from the north, turned a quarter left.
    assert radio.poll(40, Vec3(0, 100, 0), Attitude(yaw_deg=-90)) == pytest.approx(
        turn_db[:1], abs=0.01
    )


@pytest.mark.parametrize(("k_factor_db", "branches", "spread"), [(10, 1, 0.417), (-20, 4, 0.5)])
def test_fading_is_rician_and_keeps_the_mean_power(k_factor_db, branches, spread):
    fading = {"fading.k_factor_db": k_factor_db, "fading.branches": branches}
    powers = 10 ** ((listen(radio_of(fading), NORTH_M, 100) - 19.95) / 10)
    assert (powers.mean(), powers.std()) == pytest.approx((1, spread), abs=0.04)


def test_under_its_sensitivity_it_is_silent():
    heard, lost = (listen(radio_of({"sensitivity_snr_db": s}), NORTH_M, 2) for s in (19.9, 20))
    assert (len(heard), len(lost)) == (20, 0)


def test_the_driver_averages_rounds_reports_late_and_never_repeats_itself():
    driver, arrived = SimulatedDriver(DriverSpec(rate_hz=2, averaging_s=0.4, latency_s=0.2)), []
    for tick in range(40):
        if tick <= 20:
            driver.hear(tick / 10, 10.0 if tick <= 10 else 30.0)
        arrived += [(tick, snr_db) for snr_db in driver.readings(tick / 10)]
    # 30 - 20 x 0.8^5, and then 0.8^10.
    assert arrived == [(2, 10), (7, 10), (12, 10), (17, 23), (22, 28)]


def test_the_delay_is_how_far_readings_lag_a_ramp():
    spec = DriverSpec(rate_hz=10, averaging_s=0.7, latency_s=0.3, step_db=0)
    driver = SimulatedDriver(spec)
    for tick in range(101):
        driver.hear(tick / 10, tick / 10)
        arrived = driver.readings(tick / 10)
    assert (spec.delay_s, *arrived) == pytest.approx((1.0, 9.0), abs=1e-3)


def test_the_seed_fixes_scatter_and_fading():
    noisy = {"scatter.sigma_db": 4, "fading.k_factor_db": 6, "airframe_db": 5}
    first, again, other = (radio_of(noisy, seed) for seed in "aab")
    assert listen(first, NORTH_M, 1).tolist() == listen(again, NORTH_M, 1).tolist()
    assert mean_db(first, NORTH_M) == mean_db(radio_of(noisy, "a"), NORTH_M)
    assert mean_db(first, NORTH_M) != mean_db(other, NORTH_M)


def test_a_terminal_can_move():
    radio = radio_of(city=town(), terminal_m=TERMINALS_M[0])
    behind_m = Vec3(0, 40, 30)
    assert (radio.horizon.sees_point(behind_m), mean_db(radio, behind_m) < 0) == (False, True)
    radio.move_terminal(TERMINALS_M[1])
    assert radio.horizon.sees_point(behind_m)
    assert mean_db(radio, behind_m) == pytest.approx(30.41, abs=0.01)


@pytest.mark.parametrize(("name", "rate_hz"), zip(SHIPPED, (1, 5, 2, 10), strict=True))
def test_shipped_radios_vary_in_a_hover_as_measured_ones_do(name, rate_hz):
    radio = placement.radios_for(town(), town_settings(), name, seed=0)[1]
    readings_db = listen(radio, Vec3(60, 40, 50), 60)
    assert len(readings_db) == 60 * rate_hz
    assert 0.6 <= readings_db.std() <= 1.6


@pytest.mark.parametrize(("given_hz", "told_hz"), [(None, 20e6), (5e6, 5e6)])
def test_the_node_is_told_the_delay_the_silence_and_the_bandwidth(tmp_path, given_hz, told_hz):
    given = {"channel.bandwidth_hz": given_hz} if given_hz else {}
    told = for_simulated_radios(town_settings(given), "wifi_5g8")
    assert told.channel.bandwidth_hz == told_hz
    assert (told.link_2.delay_s, told.link_2.silence_means) == (pytest.approx(0.8), "blocked")
    world, settings = write_town(tmp_path, given)
    nodes = Simulation(str(world), settings, radio="wifi_5g8").nodes()
    assert {k: v for k, v in nodes["relay_search"].items() if k.startswith(("link", "chan"))} == {
        "channel.bandwidth_hz": told_hz,
        **{f"link_{number}.delay_s": pytest.approx(0.8) for number in (1, 2)},
        **{f"link_{number}.silence_means": "blocked" for number in (1, 2)},
        **{f"link_{number}.driver": "none" for number in (1, 2)},
    }


def test_a_two_level_radio_leaves_silence_and_bandwidth_alone():
    told = for_simulated_radios(town_settings(), "harsh")
    assert (told.link_1.delay_s, told.link_1.silence_means) == (0.5, "unknown")
    assert told.channel.bandwidth_hz == 1e9


def test_a_sortie_relays_with_a_physical_radio():
    assert simulate(town(), town_settings(), radio="steered_28g").outcome is Outcome.RELAYING


def test_the_radio_node_reads_px4s_quaternion():
    pytest.importorskip("rclpy")
    from los_relay_search.sim.radio_node import true_attitude  # noqa: PLC0415

    assert true_attitude([0.5**0.5, 0, 0, 0.5**0.5]) == pytest.approx((0, 0, 90))
    assert true_attitude([0.6830, -0.1830, 0.1830, 0.6830]) == pytest.approx((0, 30, 90), abs=0.01)
    assert true_attitude([0.9659, 0.2588, 0, 0]) == pytest.approx((30, 0, 0), abs=0.01)
    assert true_attitude([0, 0, 0, 0]) == LEVEL
