"""What was flown, gathered tick by tick from a bag or a simulation, in little memory."""

import math
from array import array
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.detector import Verdict
from los_relay_search.link.health import LinkHealth
from los_relay_search.link.merge import Merger
from los_relay_search.link.samples import Samples, Sight
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Geofence
from los_relay_search.mission.states import State
from los_relay_search.sortie.format import Note, Standing, Tick
from los_relay_search.sortie.judge import Terminals
from los_relay_search.sortie.learned import Learned
from los_relay_search.sortie.positions import is_plausible
from los_relay_search.sortie.readings import PlacedReadings

_VERDICT = np.dtype(
    [
        *(("time_s", "f8"), ("sight", "f8"), ("position_enu_m", "f8", 3)),
        *(("snr_db", "f8"), ("threshold_db", "f8")),
    ]
)
_LONGEST_SILENCE_S = 4.0  # The slowest radio that the detector allows for reports every 3 s.
_MERGE_BATCH = 1000
SEARCH_BEGINS = frozenset({State.CALIBRATING.name, State.SEARCHING.name})


class Verdicts:
    """Both links' verdicts. Add them all before reading any."""

    def __init__(self) -> None:
        self._numbers = array("d"), array("d")

    def add(self, verdicts: Iterable[Verdict]) -> None:
        """Take in verdicts."""
        for time_s, link, sight, position_enu_m, snr_db, threshold_db in verdicts:
            if is_plausible(position_enu_m):
                self._numbers[link].extend((time_s, sight, *position_enu_m, snr_db, threshold_db))

    def of(self, link: int) -> NDArray[np.void]:
        """Return one link's verdicts, as an array whose fields are named as in `Verdict`."""
        return np.frombuffer(self._numbers[link], _VERDICT)

    def sights_at(self, times_s: Floats) -> NDArray[np.int8]:
        """Return each link's standing verdict at each time: unknown where none is recent."""
        sights = np.zeros((len(times_s), 2), np.int8)
        for link in (0, 1):
            verdicts = self.of(link)
            if len(verdicts):
                last = verdicts[np.searchsorted(verdicts["time_s"], times_s, "right") - 1]
                age_s = times_s - last["time_s"]
                sights[:, link] = last["sight"] * ((age_s >= 0) & (age_s <= _LONGEST_SILENCE_S))
        return sights

    def samples(self, since_s: float) -> Samples:
        """Pair the links' verdicts as the mission does."""
        merger = Merger()
        rows = np.concatenate([self.of(0), self.of(1)])
        links = np.repeat([0, 1], [len(self.of(0)), len(self.of(1))])
        order = np.argsort(rows["time_s"], kind="stable")
        order = order[rows["time_s"][order] >= since_s]
        for batch in np.split(order, range(_MERGE_BATCH, len(order), _MERGE_BATCH)):
            merger.add(_unpacked(rows[batch], links[batch].tolist()))
        return merger.take() or Samples.join([])


class Log:
    """A sortie or a survey, in the map frame. Add every tick before reading any array.

    Attributes:
        geofence: PX4's, as it last was.
        began_s: The time of the first tick. Reports count from it.
        ended_s: The time of the last.
        standing: How the sortie stood then.
        sight: What it claimed where it last parked; empty if it never did, or that is not known.
    """

    def __init__(self, settings: Settings, frame: LocalFrame) -> None:
        self.settings, self.frame = settings, frame
        self.terminals = Terminals(settings, frame)
        self.verdicts, self.readings = Verdicts(), PlacedReadings(settings)
        self.geofence = Geofence()
        self.events: list[Note] = []
        self.standing, self.sight = Standing(), ""
        self.began_s = self.ended_s = 0.0
        self.tick_count = 0
        self._health = [LinkHealth(link) for link in settings.links]
        self._track, self._progress = array("d"), array("d")
        self._snr = array("d"), array("d")

    def add(self, tick: Tick) -> None:
        """Take in a tick."""
        time_s, vehicle, readings, _, fixes, *_ = tick.inputs
        if not self.tick_count:
            self.began_s = self.ended_s = time_s
        self.tick_count += 1
        self.ended_s = time_s = max(time_s, self.ended_s)
        self.terminals.follow(time_s, fixes)
        if vehicle.position_enu_m and is_plausible(vehicle.position_enu_m):
            self._track.extend((time_s, *vehicle.position_enu_m))
        for reading in readings:
            snr_db = self._health[reading.link].take(reading)
            taken_s = reading.time_s - self.settings.links[reading.link].delay_s
            self._snr[reading.link].extend((taken_s, math.nan if snr_db is None else snr_db))
        self.readings.add(tick.inputs, self.terminals.enu_m)
        self.verdicts.add(tick.verdicts)
        self.events += tick.events
        resume = tick.inputs.resume
        self.geofence = tick.inputs.geofence or (resume.geofence if resume else self.geofence)
        self.standing = standing = tick.standing
        self.sight = standing.sight or self.sight
        self._progress.extend(
            (time_s, standing.best_distance_m, standing.least_distance_m, standing.best_snr_db)
        )

    @property
    def is_by_snr(self) -> bool:
        """Whether the search was for the strongest place, and not for the nearest clear one."""
        return self.standing.is_by_snr

    @property
    def relay_enu_m(self) -> Vec3 | None:
        """Where the aircraft last parked, if it did."""
        return self.standing.relay_enu_m if is_plausible(self.standing.relay_enu_m) else None

    @property
    def start_enu_m(self) -> Vec3 | None:
        """Where the search began: above the midpoint, at the floor. A survey has no such place."""
        since_s, track = self.terminals.since_s, self.track
        starts_s = [
            e.time_s for e in self.events if e.state in SEARCH_BEGINS and e.time_s >= since_s
        ]
        if not (starts_s and len(track)):
            return None
        return Vec3.of(track[np.abs(track[:, 0] - starts_s[0]).argmin(), 1:])

    @property
    def track(self) -> Floats:
        """Rows of time, east, north and up."""
        return np.frombuffer(self._track).reshape(-1, 4)

    @property
    def progress(self) -> Floats:
        """Rows of time, the best distance, the distance that nothing can beat, and the best SNR."""
        return np.frombuffer(self._progress).reshape(-1, 4)

    def snr(self, link: int) -> Floats:
        """Return rows of time and SNR in dB, judged or not. A reading that says nothing is NaN."""
        return np.frombuffer(self._snr[link]).reshape(-1, 2)

    @cached_property
    def track_sights(self) -> NDArray[np.int8]:
        """Both links' Sight at each row of the track. Under the floor, nothing is judged."""
        is_judged = self.track[:, 3:] >= self.settings.min_altitude_m
        return (self.verdicts.sights_at(self.track[:, 0]) * is_judged).astype(np.int8)

    @cached_property
    def track_weakest_db(self) -> Floats:
        """The weakest link's SNR at each row of the track: NaN where one has no reading near."""
        times_s = self.track[:, 0]
        weakest_db = np.where(self.track[:, 3] >= self.settings.min_altitude_m, math.inf, math.nan)
        for readings in map(self.readings.of, (0, 1)):
            if not len(readings):
                return np.full(len(times_s), math.nan)
            padded_db = np.pad(readings["snr_db"], 1, "edge")
            level_db = np.sort([padded_db[:-2], padded_db[1:-1], padded_db[2:]], axis=0)[1]
            rows = np.interp(times_s, readings["time_s"], range(len(readings))).round().astype(int)
            is_near = np.abs(readings["time_s"][rows] - times_s) <= _LONGEST_SILENCE_S
            weakest_db = np.minimum(weakest_db, np.where(is_near, level_db[rows], math.nan))
        return weakest_db

    @cached_property
    def learned(self) -> Learned:
        """Each link's sky, from the readings since the terminals last moved."""
        return Learned(self.readings, self.terminals.enu_m, self.terminals.since_s)

    @cached_property
    def samples(self) -> Samples:
        """The samples taken since the terminals last moved."""
        return self.verdicts.samples(self.terminals.since_s)

    @cached_property
    def best_sampled_enu_m(self) -> Vec3 | None:
        """The best place on the track: the strongest, or the nearest that was judged clear."""
        if self.is_by_snr:
            return self.learned.strongest_enu_m(self.settings.max_altitude_m)
        return self.terminals.best_of(self.samples, self.settings.max_altitude_m)


def _unpacked(rows: NDArray[np.void], links: list[int]) -> Iterator[Verdict]:
    for link, (time_s, sight, position_m, *levels_db) in zip(links, rows.tolist(), strict=True):
        yield Verdict(time_s, link, Sight(int(sight)), Vec3.of(position_m), *levels_db)
