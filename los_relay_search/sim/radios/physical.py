"""A physical radio: one link's SNR, from the paths through the city and the antennas on them."""

import math
import random

import numpy as np

from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.sim.propagation.concrete import ground_reflectance
from los_relay_search.sim.propagation.paths import Propagation
from los_relay_search.sim.propagation.reflections import Paths
from los_relay_search.sim.propagation.scatter import Scatter
from los_relay_search.sim.radios.airframe import Airframe
from los_relay_search.sim.radios.antennas import ELEVATIONS_RAD, pattern
from los_relay_search.sim.radios.driver import PeriodicTimer, SimulatedDriver
from los_relay_search.sim.radios.spec import RadioSpec
from los_relay_search.world.city import City

_FRAME_PERIOD_S = 0.1  # The flight benchmark's tick, so that the readings do not depend on it.
_NEAREST_M = 1.0  # Free space holds from here outwards.
_CHUNK = 256  # Points at a time, so that the temporaries stay in the cache.


class PhysicalRadio:
    """One link. Positions are in the city's frame. The seed fixes scatter, airframe and fading."""

    def __init__(self, city: City, terminal_enu_m: Vec3, spec: RadioSpec, seed: str) -> None:
        self._city, self._spec = city, spec
        self._random = np.random.default_rng(random.Random(seed).getrandbits(128))
        self._scatter = Scatter(spec.scatter.sigma_db, spec.scatter.correlation_m, self._random)
        self._airframe = Airframe(spec.airframe_db, self._random)
        # A slow radio that does not average, such as LoRa, has only the frame that it reports.
        is_packet_radio = spec.driver.rate_hz < 1 and not spec.driver.averaging_s
        self._frames = PeriodicTimer(
            1 / spec.driver.rate_hz if is_packet_radio else _FRAME_PERIOD_S
        )
        self._driver = SimulatedDriver(spec.driver)
        self._aircraft_gains = pattern(spec.aircraft_antenna, faces_down=True)
        self._terminal_gains = pattern(spec.terminal_antenna)
        if not spec.steered:
            # The ground is so near the terminal that each rising path has a twin that bounced.
            bounced = ground_reflectance(ELEVATIONS_RAD, spec.frequency_hz) * (ELEVATIONS_RAD >= 0)
            self._terminal_gains += bounced * self._terminal_gains[::-1]
        self.move_terminal(terminal_enu_m)

    def move_terminal(self, terminal_enu_m: Vec3) -> None:
        """Put the terminal somewhere else."""
        spec = self._spec
        self.propagation = Propagation(
            self._city, terminal_enu_m, spec.frequency_hz, spec.wall_loss_db
        )
        self.terminal_enu_m, self.horizon = terminal_enu_m, self.propagation.horizon

    def poll(self, time_s: float, position_enu_m: Vec3, attitude: Attitude = LEVEL) -> list[float]:
        """Listen for a frame if it is time to, and return the SNRs in dB that arrive now."""
        if self._frames.beats(time_s):
            snr_db = self._frame_snr_db(np.array([position_enu_m], dtype=float), attitude)
            if snr_db >= self._spec.sensitivity_snr_db:
                self._driver.hear(time_s, snr_db)
        return self._driver.readings(time_s)

    def mean_snr_db(self, points_enu_m: Floats) -> Floats:
        """Return the SNR at each row, for a level aircraft, with no airframe and no fading."""
        snrs_db = np.empty(len(points_enu_m))
        combine = np.maximum if self._spec.steered else np.add
        for first in range(0, len(points_enu_m), _CHUNK):
            chunk_m = points_enu_m[first : first + _CHUNK]
            paths, gains = self.propagation.paths(chunk_m), np.zeros(len(chunk_m))
            combine.at(gains, paths.point, self._path_gains(paths))
            snrs_db[first : first + _CHUNK] = self._snr_db(chunk_m, gains)
        return snrs_db

    def expected_snr_db(self, points_enu_m: Floats) -> Floats:
        """Return the same without the scatter, which no map shows."""
        return self.mean_snr_db(points_enu_m) - self._scatter.level_db(points_enu_m)

    def free_space_snr_db(self, points_enu_m: Floats) -> Floats:
        """Return the SNR that the antennas and the range alone would give."""
        x_m, y_m, rise_m = (points_enu_m - self.terminal_enu_m).T
        direct = Paths(np.arange(len(x_m)), x_m + 1j * y_m, rise_m, np.ones(len(x_m)))
        snrs_db = self._snr_db(points_enu_m, self._path_gains(direct))
        return snrs_db - self._scatter.level_db(points_enu_m)

    def _frame_snr_db(self, point_enu_m: Floats, attitude: Attitude) -> float:
        gains = self._path_gains(self.propagation.paths(point_enu_m), attitude)
        strongest = gains.max()
        total = strongest if self._spec.steered else gains.sum()
        # Rician fading: part of the strongest path is steady, and all else has a random phase.
        fading = self._spec.fading
        steady = strongest / (1 + 10 ** (-fading.k_factor_db / 10))
        freedom, diffuse = 2 * fading.branches, total - steady
        draw = self._random.noncentral_chisquare(freedom, freedom * steady / diffuse)
        return float(self._snr_db(point_enu_m, diffuse * draw / freedom)[0])

    def _path_gains(self, paths: Paths, attitude: Attitude | None = None) -> Floats:
        """Return each path's power at the aircraft, over what it would be 1 m from the terminal."""
        range_m = abs(paths.ground_m)
        length_m = np.maximum(np.hypot(range_m, paths.rise_m), _NEAREST_M)
        departure_rad = np.arctan2(paths.rise_m, range_m)
        gains: Floats = paths.gain / length_m**2
        gains *= np.interp(departure_rad, ELEVATIONS_RAD, self._terminal_gains)
        arrival_rad = -departure_rad
        if attitude is not None:
            up = attitude.up_enu
            along_up_m = (paths.ground_m * complex(up.x, -up.y)).real + paths.rise_m * up.z
            arrival_rad = -np.arcsin(np.minimum(np.maximum(along_up_m / length_m, -1.0), 1.0))
            bearing_rad = np.arctan2(-paths.ground_m.real, -paths.ground_m.imag)
            from_nose_rad = bearing_rad - math.radians(attitude.yaw_deg)
            gains *= 10 ** (self._airframe.gain_db(from_nose_rad, arrival_rad) / 10)
        gains *= np.interp(arrival_rad, ELEVATIONS_RAD, self._aircraft_gains)
        return gains

    def _snr_db(self, points_enu_m: Floats, gains: Floats) -> Floats:
        power_db: Floats = 10 * np.log10(gains * self.propagation.gain_at_1_m)
        budget_db = self._spec.transmit_power_dbm - self._spec.noise_dbm
        return budget_db + power_db + self._scatter.level_db(points_enu_m)
