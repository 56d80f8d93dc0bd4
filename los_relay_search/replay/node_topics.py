"""What the node's own topics tell of a sortie, in a bag that `ros2 bag record` made."""

import bisect
import itertools
import math
from collections.abc import Iterator
from typing import Any

from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.position_messages import has_fix, is_plausible
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.terminals import QUORUM
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.recording.format import RecordedEvent, Standing
from los_relay_search.recording.topics import FIX, FLOAT, POSE, STRING
from los_relay_search.replay.bag import Bag
from los_relay_search.replay.flight_log import SEARCH_BEGINS, SERVING_NAMES
from los_relay_search.settings.schema import MOST_TERMINALS, Motion
from los_relay_search.terminal_text import printable

_KINDS = {
    "state": STRING,
    "outcome": STRING,
    "sight": STRING,
    "unserved": STRING,
    "best_snr_db": FLOAT,
    "relay": FIX,
    "setpoint": POSE,
    "markers": "visualization_msgs/msg/MarkerArray",
}

Track = list[tuple[float, Vec3]]


class NodeTopics:
    """Collects the topics beside the node's `~/pose`. A hand-flown survey has none.

    `markers` gives the terminals and their moves, `relay` the take-off point, and `state` the
    floor. A bag that has `best_snr_db` is of a search by SNR.

    Attributes:
        names: The topics to pass to `take`.
        events: The changes of state.
        sight: The last claim of sight, or nothing.
    """

    def __init__(self, bag: Bag, position_topic: str) -> None:
        node = position_topic.rpartition("/")[0]
        is_node = node.endswith("/relay_search")
        self.names = [
            f"{node}/{name}"
            for name, kind in _KINDS.items()
            if is_node and bag.kinds.get(f"{node}/{name}") == kind
        ]
        self.events: list[RecordedEvent] = []
        self._marked: list[tuple[float, list[Vec3]]] = []
        self._unserved: list[tuple[float, list[int]]] = [(-math.inf, [])]
        self.sight = self._outcome = ""
        self._best_snrs_db = [(-math.inf, -math.inf)]
        self._relay: tuple[float, GeoPoint] | None = None
        self._setpoints: Track = []

    def value_in(self, topic: str, message: Any) -> Any:  # noqa: ANN401
        """Return the little of a message that `take` needs."""
        name = topic.rpartition("/")[2]
        if name == "relay":
            place = GeoPoint(message.latitude, message.longitude, message.altitude)
            return place if has_fix(message) else None
        if name == "setpoint":
            return _vector(message.pose.position)
        if name == "markers":
            marked = (each.points for each in message.markers if each.ns == "terminals")
            return list(map(_vector, next(marked, ())))
        return message.data

    def take(self, topic: str, time_s: float, value: Any) -> None:  # noqa: ANN401
        """Take in a message's value, in order of time."""
        name = topic.rpartition("/")[2]
        if name == "state":
            self.events.append(RecordedEvent(time_s, printable(value), ""))
        elif name == "outcome":
            self._outcome = printable(value)
        elif name == "sight":
            self.sight = printable(value) or self.sight
        elif name == "unserved":
            numbers = [n for n in range(1, MOST_TERMINALS + 1) if str(n) in value.split(",")]
            self._unserved.append((time_s, numbers))
        elif name == "best_snr_db":
            self._best_snrs_db.append((time_s, float(value)))
        elif name == "relay" and value:
            self._relay = time_s, value
        elif name == "setpoint" and is_plausible(value):
            self._setpoints.append((time_s, value))
        elif name == "markers":
            self._mark(time_s, value)

    @property
    def terminals_enu_m(self) -> list[Vec3]:
        """The terminals as the markers first showed them all, if they did."""
        return self._marked[0][1] if self._marked else []

    def fixes(self, frame: LocalFrame) -> Iterator[tuple[float, TerminalFix]]:
        """Yield the markers of each terminal that ever changes its place, as fixes."""
        for terminal, first_m in enumerate(self.terminals_enu_m):
            if any(points_m[terminal] != first_m for _, points_m in self._marked):
                for time_s, points_m in self._marked:
                    yield time_s, TerminalFix(terminal, *frame.to_geo(points_m[terminal])[:2])

    def was_ever_unserved(self, link: int) -> bool:
        """Tell whether the node said so of a link's terminal."""
        return any(link + 1 in numbers for _, numbers in self._unserved)

    def unserved(self, time_s: float, link_count: int) -> tuple[tuple[int, str], ...]:
        """Return `Standing.unserved` at a time. While too few are left, no sortie is flying."""
        row = bisect.bisect(self._unserved, time_s, key=lambda row: row[0]) - 1
        numbers = [number for number in self._unserved[row][1] if number <= link_count]
        can_fly = link_count - len(numbers) >= QUORUM
        return tuple((number, "the bag does not say why") for number in numbers if can_fly)

    def best_snr_db(self, time_s: float) -> float:
        """Return the best SNR that the node had published by a time."""
        return self._best_snrs_db[bisect.bisect(self._best_snrs_db, (time_s, math.inf)) - 1][1]

    def origin(self, track: Track, terminal_1: GeoPoint | None) -> tuple[float, ...]:
        """Work out the take-off point from a place that is known in both frames, if one is."""
        if self._relay:
            return _origin(self._relay[1], _at(self._setpoints or track, self._relay[0]))
        if terminal_1 and self.terminals_enu_m:
            return _origin(terminal_1, self.terminals_enu_m[0])
        return ()

    def floor_m(self, track: Track) -> float | None:
        """Guess the floor from the altitude of the flight to the midpoint."""
        arrivals = (event for event in self.events if event.state in SEARCH_BEGINS)
        if (arrival := next(arrivals, None)) is None or arrival is self.events[0]:
            return None
        return round(_at(self._setpoints or track, arrival.time_s).z - Motion.altitude_margin_m, 1)

    def standing(self, track: Track, frame: LocalFrame) -> Standing:
        """Sum up as the mission does; for a survey, over the whole track."""
        from_s = min((e.time_s for e in self.events if e.state in SEARCH_BEGINS), default=-math.inf)
        parkings_s = [event.time_s for event in self.events if event.state in SERVING_NAMES]
        until_s = min(parkings_s, default=math.inf)
        counted = [row for row in self._setpoints or track if from_s <= row[0] <= until_s]
        outcome = self._outcome or ("relaying" if parkings_s else "" if self.events else "survey")
        return Standing(
            state=self.events[-1].state if self.events else "",
            outcome=outcome,
            relay_enu_m=None if self._relay is None else frame.to_enu(self._relay[1]),
            path_m=sum(math.dist(one[1], two[1]) for one, two in itertools.pairwise(counted)),
            time_s=counted[-1][0] - counted[0][0] if counted else 0.0,
            is_by_snr=len(self._best_snrs_db) > 1,
        )

    def _mark(self, time_s: float, points_m: list[Vec3]) -> None:
        """A terminal with no position has no marker, so only the longest lists can be numbered."""
        count = len(self.terminals_enu_m)
        if max(count, 1) <= len(points_m) <= MOST_TERMINALS and all(map(is_plausible, points_m)):
            self._marked = self._marked if len(points_m) == count else []
            self._marked.append((time_s, points_m))


def _vector(point: Any) -> Vec3:  # noqa: ANN401
    return Vec3(float(point.x), float(point.y), float(point.z))


def _at(track: Track, time_s: float) -> Vec3:
    return track[max(bisect.bisect(track, time_s, key=lambda row: row[0]) - 1, 0)][1]


def _origin(place: GeoPoint, place_enu_m: Vec3) -> tuple[float, float]:
    frame = LocalFrame(place.lat_deg, place.lon_deg)
    for _ in range(3):  # North turns a little between the two places, so one step is not enough.
        origin = frame.to_geo(frame.to_enu(place).moved(place_enu_m, -1))
        frame = LocalFrame(origin.lat_deg, origin.lon_deg)
    return frame.lat_deg, frame.lon_deg
