"""A two-level radio: the SNR of one link, from the city and the vehicle's true position."""

import math
import random
from collections import deque
from dataclasses import dataclass

from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.vector import Vec3
from los_relay_search.settings.objectives import Channel
from los_relay_search.world.city import City

_MEAN_BURST = 3.0  # Readings lost in a row.


@dataclass(frozen=True)
class Profile:
    """How a radio behaves. Each pair of numbers is for in sight, then blocked.

    With no `drop_db`, a blocked link follows the channel's own model of one.
    """

    period_s: float = 0.0
    delay_s: float = 0.0
    noise_db: tuple[float, float] = (0.0, 0.0)
    drop_db: float | None = None
    missing_share: tuple[float, float] = (0.0, 0.0)
    step_db: float = 0.0
    gain_error_db: float = 0.0


PROFILES = {
    "ideal": Profile(),
    "mmwave": Profile(0.1, 0.2, (2.0, 5.0), 20.0, (0.02, 0.10), step_db=1.0, gain_error_db=5.0),
    "harsh": Profile(1.0, 0.5, (4.0, 5.0), 12.0, (0.05, 0.30), step_db=1.0, gain_error_db=5.0),
}


class Radio:
    """One link. Positions are in the city's frame. It has no antennas, and ignores attitude."""

    def __init__(
        self, city: City, terminal_enu_m: Vec3, profile: Profile, channel: Channel, seed: str
    ) -> None:
        self._city, self._profile, self._channel = city, profile, channel
        self._chance = random.Random(seed)
        self._gain_error_db = self._chance.uniform(-profile.gain_error_db, profile.gain_error_db)
        self._due_s = -math.inf
        self._in_burst = False
        self._on_the_way: deque[tuple[float, float]] = deque()
        self.move_terminal(terminal_enu_m)

    def move_terminal(self, terminal_enu_m: Vec3) -> None:
        """Put the terminal somewhere else."""
        self.terminal_enu_m = terminal_enu_m
        self.horizon = self._city.horizon(terminal_enu_m)

    def poll(self, time_s: float, position_enu_m: Vec3, attitude: Attitude = LEVEL) -> list[float]:  # noqa: ARG002
        """Measure if it is time to, and return the SNRs in dB that arrive now."""
        time_s += 1e-6  # So that rounding never puts off by a tick what is due on one.
        if time_s >= self._due_s:
            period_s = self._profile.period_s
            self._due_s = (math.floor(time_s / period_s) + 1) * period_s if period_s else time_s
            snr_db = self._measure(position_enu_m)
            if snr_db is not None:
                self._on_the_way.append((time_s + self._profile.delay_s - 1e-6, snr_db))
        arrived = []
        while self._on_the_way and self._on_the_way[0][0] <= time_s:
            arrived.append(self._on_the_way.popleft()[1])
        return arrived

    def _measure(self, position_enu_m: Vec3) -> float | None:
        profile = self._profile
        is_blocked = not self.horizon.sees_point(position_enu_m)
        if self._is_missing(profile.missing_share[is_blocked]):
            return None
        distance_m = math.dist(position_enu_m, self.terminal_enu_m)
        if profile.drop_db is None:
            snr_db = self._channel.snr_db(distance_m, not is_blocked)
        else:
            snr_db = self._channel.snr_db(distance_m) - is_blocked * profile.drop_db
        snr_db += self._chance.gauss(self._gain_error_db, profile.noise_db[is_blocked])
        return round(snr_db / profile.step_db) * profile.step_db if profile.step_db else snr_db

    def _is_missing(self, share: float) -> bool:
        """Step a two-state chain whose bursts add up to that share of the readings."""
        begins = share / (1 - share) / _MEAN_BURST
        goes_on = 1 - 1 / _MEAN_BURST
        self._in_burst = self._chance.random() < (goes_on if self._in_burst else begins)
        return self._in_burst
