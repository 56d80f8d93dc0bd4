"""The pipeline from raw readings and the vehicle's track to verdicts and samples."""

import math
from collections.abc import Iterable, Sequence

from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector.cusum import Detector, Verdict
from los_relay_search.link.detector.levels import LearnedLevel, Level
from los_relay_search.link.detector.merge import Merger
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.link.readings.history import SnrHistory
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.readings.track import Track
from los_relay_search.link.samples import Sight
from los_relay_search.link.terminal_track import TerminalTrack
from los_relay_search.settings.links import DetectorOptions, LinkOptions
from los_relay_search.settings.objectives import PAPERS_CHANNEL, Channel

# Tune with: docs/tuning.md, "detector" and "following".

# A terminal that is this far off has moved. More ignores more GPS wander, but keeps outdated
# readings longer.
TERMINAL_MOVED_M = 10.0
# A longer period makes a radio slow. More spares more radios the extra calibration and margin, but
# trusts sparser readings.
_SLOW_RADIO_S = 0.5
_SHORTEST_PERIOD_S = 0.05  # Of the stand-ins for readings that did not come.
# A link that was never blocked is suspected of being in shadow throughout if it is this much weaker
# than another. More accepts more unequal radios, but also more shadows.
_FAR_WEAKER_DB = 14.0
# Likewise if it is this much weaker, with so many times the spread.
_WEAKER_DB, _NOISIER = 5.0, 1.6
_SILENCES_A_TICK = 40  # A long time-out leaves hundreds to make up, which would hold up one tick.


class Sensing:
    """The links' health and detectors. Samples collect in `merger`, and unjudged in `snr_history`.

    Attributes:
        terminals_enu_m: Each terminal's newest fix.
        terminal_tracks: Each one's filtered position, once `follow_terminals` is called.
        served: The links that count now.
        unplaced: Terminals that have had no fix, whose places are stand-ins.
        left_behind: For a moved terminal, its largest earlier grid and where it stood for it.
    """

    def __init__(
        self,
        links: Sequence[LinkOptions],
        detector: DetectorOptions,
        terminals_enu_m: tuple[Vec3, ...],
        budget: Channel = PAPERS_CHANNEL,
    ) -> None:
        self.terminals_enu_m = terminals_enu_m
        self._heard_from_m = list(terminals_enu_m)
        self.health = [LinkHealth(options) for options in links]
        self.detectors = [Detector(link, detector, budget) for link in range(len(links))]
        self.terminal_tracks: list[TerminalTrack] = []
        self.served = tuple(range(len(links)))
        self.unplaced: set[int] = set()
        self.left_behind: dict[int, tuple[Vec3, CellGrid]] = {}
        self.merger = Merger(len(links))
        self.snr_history = SnrHistory(len(links))
        self._track, self._updated_s = Track(), -math.inf
        self._measured_until_s = [-math.inf] * len(links)

    def update(
        self,
        time_s: float,
        position_enu_m: Vec3 | None,
        readings: Iterable[Reading],
        attitude: Attitude = LEVEL,
    ) -> list[Verdict]:
        """Advance to a time. With no position to trust, readings count for health alone."""
        self._updated_s = time_s
        self._track.extend(time_s, position_enu_m, attitude)
        self.advance_terminal_tracks()
        verdicts = []
        for reading in readings:
            health = self.health[reading.link]
            terminal_enu_m = self.terminals_enu_m[reading.link]
            distance_m = (
                None if position_enu_m is None else math.dist(position_enu_m, terminal_enu_m)
            )
            snr_db = health.take(reading, distance_m)
            if snr_db is not None:
                verdicts += self._measure(reading.link, reading.time_s, snr_db)
        for link, health in enumerate(self.health):
            if self._track and health.is_silent(time_s):
                verdicts += self._measure_silence(link, time_s)
        self.merger.add(verdicts)
        return verdicts

    def skip_to(self, time_s: float) -> None:
        """Skip a time in which the node was not listening, so that it is not taken for silence."""
        self._track = Track()
        for health in self.health:
            health.skip(time_s - self._updated_s)

    def move_terminal(self, terminal: int, position_enu_m: Vec3) -> None:
        """Measure range from a new place."""
        before_m = self.terminals_enu_m
        self.terminals_enu_m = (*before_m[:terminal], position_enu_m, *before_m[terminal + 1 :])
        if self.terminal_tracks and terminal in self.unplaced:
            self.terminal_tracks[terminal] = TerminalTrack(position_enu_m)
        elif self.terminal_tracks:
            self.terminal_tracks[terminal].take(position_enu_m)
        self.unplaced.discard(terminal)
        self._forget_if_moved(terminal)

    def follow_terminals(self) -> None:
        """From now on, take the terminals' places from their tracks and not from each fix."""
        self.terminal_tracks = list(map(TerminalTrack, self.terminals_enu_m))

    def advance_terminal_tracks(self, *, must_follow: bool = False) -> None:
        """Do as `TerminalTrack.advance`."""
        for terminal, track in enumerate(self.terminal_tracks):
            track.advance(self._updated_s, must_follow=must_follow)
            self._forget_if_moved(terminal)

    @property
    def places_enu_m(self) -> tuple[Vec3, ...]:
        """Where the terminals are taken to be."""
        return (
            tuple(track.now.place_enu_m for track in self.terminal_tracks) or self.terminals_enu_m
        )

    @property
    def moving(self) -> list[int]:
        """The served terminals that are on the move."""
        return [
            link
            for link in self.served
            if self.terminal_tracks and self.terminal_tracks[link].now.is_moving
        ]

    def has_moved_from(
        self, terminals_enu_m: Sequence[Vec3], links: Sequence[int] | None = None
    ) -> bool:
        """Tell whether one of some terminals, or of all, is now well away from where it was."""
        now_m = self.places_enu_m
        return now_m != terminals_enu_m and any(
            math.dist(now_m[link], terminals_enu_m[link]) > TERMINAL_MOVED_M
            for link in links or range(len(now_m))
        )

    def finish(self) -> list[Verdict]:
        """At the end of a recording, call whatever is still undecided unknown."""
        verdicts = [verdict for detector in self.detectors for verdict in detector.flush()]
        self.merger.add(verdicts)
        return verdicts

    @property
    def sights(self) -> tuple[Sight, ...]:
        """The standing verdict on each link."""
        return tuple(detector.sight for detector in self.detectors)

    @property
    def levels_are_known(self) -> bool:
        """Whether all links can be judged."""
        return all(detector.level.is_known for detector in self.detectors)

    @property
    def is_judging(self) -> bool:
        """Whether all links' verdicts are keeping up with their readings."""
        return all(detector.is_judging for detector in self.detectors)

    @property
    def served_health(self) -> list[LinkHealth]:
        """The health of the links that count."""
        return [self.health[link] for link in self.served]

    @property
    def is_slow(self) -> bool:
        """Whether a radio reports less than twice a second."""
        return any(link.period_s > _SLOW_RADIO_S for link in self.served_health)

    def doubt(self) -> str:
        """Say why a link that reads as clear may not be, or nothing."""
        for link, detector in enumerate(self.detectors):
            level, others = detector.level, [d.level for d in self.detectors if d is not detector]
            if not level.is_known:
                return f"link {link + 1} never showed a level that must be clear"
            if not detector.has_seen_shadow and any(_looks_shadowed(level, o) for o in others):
                return (
                    f"link {link + 1} was so much weaker than the other everywhere"
                    " that it may never have been clear"
                )
        return ""

    def unknown(self, time_s: float, *, needs_a_stream: bool) -> str:
        """Say which served link nothing can be said of now, or nothing."""
        for link in self.served:
            if reason := self.why_unknown(link, time_s, needs_a_stream=needs_a_stream):
                return reason
        return ""

    def why_unknown(self, link: int, time_s: float, *, needs_a_stream: bool) -> str:
        """Say why nothing can be said of one link now, or nothing."""
        health = self.health[link]
        if health.is_unknown(time_s):
            return health.complaint(time_s)
        if needs_a_stream and math.isnan(self.snr_history.level_db(link)):
            return f"{health.options.topic} gives too little to judge by"
        return ""

    def _forget_if_moved(self, terminal: int) -> None:
        terminal_tracks = self.terminal_tracks
        place_m = (
            terminal_tracks[terminal].now.place_enu_m
            if terminal_tracks
            else self.terminals_enu_m[terminal]
        )
        if math.dist(place_m, self._heard_from_m[terminal]) > TERMINAL_MOVED_M:
            grid, last = self.snr_history.grids[terminal], self.left_behind.get(terminal)
            if last is None or len(grid) > len(last[1]):
                self.left_behind[terminal] = self._heard_from_m[terminal], grid
            self._heard_from_m[terminal] = place_m
            self.snr_history.forget(terminal)

    def _measure(self, link: int, arrival_s: float, snr_db: float) -> list[Verdict]:
        self._measured_until_s[link] = arrival_s
        health, terminal_enu_m = self.health[link], self.terminals_enu_m[link]
        taken_s = arrival_s - health.options.delay_s
        if (pose := self._track.pose_at(taken_s)) is None:
            return []
        measurement = Measurement.of(taken_s, snr_db, terminal_enu_m, pose[0], pose[1].up_enu)
        self.snr_history.add(link, measurement)
        if health.is_saturated(snr_db):
            measurement = measurement._replace(snr_db=math.inf)
        return self.detectors[link].feed(measurement)

    def _measure_silence(self, link: int, time_s: float) -> list[Verdict]:
        """Stand in for each reading that did not come, back to the last that did."""
        health = self.health[link]
        snr_db = -math.inf if health.is_silence_a_shadow(time_s) else math.nan
        period_s = max(health.period_s, _SHORTEST_PERIOD_S)
        verdicts = []
        due_s = max(self._measured_until_s[link], self._track.from_s) + period_s
        until_s = min(time_s, due_s + _SILENCES_A_TICK * period_s)
        while due_s <= until_s:
            verdicts += self._measure(link, due_s, snr_db)
            due_s += period_s
        return verdicts


def _looks_shadowed(level: Level, other: Level) -> bool:
    """Tell whether a level is far under the other link's, or well under it and far less steady."""
    if not (isinstance(level, LearnedLevel) and isinstance(other, LearnedLevel) and other.is_known):
        return False
    weaker_db = other.clear_at_100_m_db - level.clear_at_100_m_db
    return weaker_db > _FAR_WEAKER_DB or (
        weaker_db > _WEAKER_DB and level.clear_sd_db > _NOISIER * other.clear_sd_db
    )
