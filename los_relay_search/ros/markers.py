"""The picture for RViz: the terminals and their links, the fence, the track and the search."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import shapely
from geometry_msgs.msg import Point, PoseStamped, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.ros.status import advertise, header, point, pose

_MOST_POINTS, _MOST_LEG_POINTS, _MOST_FENCE_POINTS = 500, 50, 200
_LEAST_TEXT_M, _TEXTS_ACROSS = 6.0, 25.0  # Labels grow with the site.
_GREEN_WITHIN_DB, _AMBER_WITHIN_DB = 3.0, 10.0  # Of the track's best, in a search by SNR.
_BLUE = ColorRGBA(r=0.1, g=0.45, b=0.9, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_GREEN = ColorRGBA(r=0.1, g=0.75, b=0.4, a=1.0)
_AMBER = ColorRGBA(r=0.95, g=0.7, b=0.1, a=1.0)
_RED = ColorRGBA(r=0.85, g=0.2, b=0.15, a=1.0)
_GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0)


class _Mark(NamedTuple):
    """A point of the track. Its message is made once: making 500 would take several ticks."""

    position_enu_m: Vec3
    pose: PoseStamped
    colour_or_db: ColorRGBA | float


class ShownLink(NamedTuple):
    """A link as it is now. Its SNR is NaN while it is silent."""

    name: str
    terminal_enu_m: Vec3
    snr_db: float
    need_db: float
    is_served: bool

    def look(self) -> tuple[str, ColorRGBA]:
        """Return its state in words, and as a colour."""
        if not self.is_served:
            return "not served", _GREY
        if math.isnan(self.snr_db):
            return "silent", _RED
        if self.snr_db < self.need_db:
            return f"{self.snr_db:.0f} dB, needs {self.need_db:.0f}", _AMBER
        return f"{self.snr_db:.0f} dB", _GREEN


class RvizDisplay:
    """Keeps a track of bounded size, and publishes it only while somebody listens."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._path = advertise(node, Path, "~/path", 1)
        self._markers = advertise(node, MarkerArray, "~/markers", 1)
        self._site = advertise(node, MarkerArray, "~/site", 1)
        self._fence: tuple[Fence | None, list[Point]] = None, []
        self.clear()

    @property
    def is_site_watched(self) -> bool:
        """Whether `publish_site` is worth its time."""
        return bool(self._site.get_subscription_count())

    def clear(self) -> None:
        """Forget the track."""
        self._track: list[_Mark] = []
        self._spacing_m = 2.0

    def extend(self, position_enu_m: Vec3, sights: Sequence[Sight]) -> None:
        """Add to the track, coloured by how many links are clear."""
        colour = {0: _RED, len(sights): _GREEN}.get(sights.count(Sight.CLEAR), _AMBER)
        self._extend(position_enu_m, _GREY if Sight.UNKNOWN in sights else colour)

    def extend_by_level(self, position_enu_m: Vec3, weakest_snr_db: float) -> None:
        """Add to the track, coloured by how far the weakest link is under its best."""
        self._extend(position_enu_m, weakest_snr_db)

    def publish_path(self) -> None:
        """Publish the path."""
        if self._path.get_subscription_count():
            poses = [mark.pose for mark in self._track]
            self._path.publish(Path(header=header(self._node), poses=poses))

    def publish_markers(
        self, terminals_enu_m: Sequence[Vec3], leg_enu_m: Sequence[Vec3], best_enu_m: Vec3 | None
    ) -> None:
        """Publish the markers."""
        if not self._markers.get_subscription_count():
            return
        stamp = header(self._node)
        track = _line(stamp, "track", [mark.pose.pose.position for mark in self._track], _GREY)
        leg_m = [*leg_enu_m[: -1 : len(leg_enu_m) // _MOST_LEG_POINTS + 1], *leg_enu_m[-1:]]
        track.colors = self._colours()
        markers = [
            _spheres(stamp, "terminals", terminals_enu_m, _BLUE),
            track,
            _line(stamp, "leg", list(map(point, leg_m)), _WHITE),
            _spheres(stamp, "best", [best_enu_m] if best_enu_m else [], _GREEN),
        ]
        self._markers.publish(MarkerArray(markers=markers))

    def publish_site(
        self, links: Sequence[ShownLink], here_enu_m: Vec3 | None, state: str, fence: Fence | None
    ) -> None:
        """Publish the fence, and each link with its label."""
        stamp, ends_m = header(self._node), [link.terminal_enu_m for link in links]
        size_m = max([_LEAST_TEXT_M, *(math.hypot(*m[:2]) / _TEXTS_ACROSS for m in ends_m)])
        if fence is not self._fence[0]:
            self._fence = fence, _edges(fence) if fence else []
        rays = [point(m) for end_m in ends_m for m in (end_m, here_enu_m)] if here_enu_m else []
        markers = [
            _segments(stamp, "fence", self._fence[1], size_m / 5),
            _segments(stamp, "links", rays, size_m / 8),
        ]
        markers[1].colors = [link.look()[1] for link in links for _ in range(2) if rays]
        labels = [(f"{link.name}: {link.look()[0]}", link.terminal_enu_m) for link in links]
        for number, (text, at_m) in enumerate([(state, here_enu_m or ZERO), *labels]):
            marker = Marker(
                type=Marker.TEXT_VIEW_FACING, id=number, text=text, scale=Vector3(z=size_m)
            )
            marker.pose.position = point(at_m.at_height(at_m.z + 1.5 * size_m))
            markers.append(_filled(marker, stamp, "labels", [], _WHITE))
        self._site.publish(MarkerArray(markers=markers))

    def _extend(self, position_enu_m: Vec3, colour_or_db: ColorRGBA | float) -> None:
        """Add a point if the vehicle has moved. A full track is thinned by half."""
        if (
            self._track
            and math.dist(position_enu_m, self._track[-1].position_enu_m) < self._spacing_m
        ):
            return
        stamped = pose(header(self._node), position_enu_m)
        self._track.append(_Mark(position_enu_m, stamped, colour_or_db))
        if len(self._track) > _MOST_POINTS:
            self._track, self._spacing_m = self._track[::2], 2 * self._spacing_m

    def _colours(self) -> list[ColorRGBA]:
        marks = [mark.colour_or_db for mark in self._track]
        best_db = max((m for m in marks if isinstance(m, float) and math.isfinite(m)), default=0.0)
        return [_by_level(m - best_db) if isinstance(m, float) else m for m in marks]


def _by_level(over_best_db: float) -> ColorRGBA:
    if math.isnan(over_best_db):
        return _GREY
    if over_best_db >= -_GREEN_WITHIN_DB:
        return _GREEN
    return _AMBER if over_best_db >= -_AMBER_WITHIN_DB else _RED


def _line(stamp: Header, name: str, points: list[Point], colour: ColorRGBA) -> Marker:
    action = Marker.ADD if len(points) > 1 else Marker.DELETE
    marker = Marker(type=Marker.LINE_STRIP, action=action, scale=Vector3(x=0.8))
    return _filled(marker, stamp, name, points, colour)


def _segments(stamp: Header, name: str, points: list[Point], width_m: float) -> Marker:
    action = Marker.ADD if points else Marker.DELETE
    marker = Marker(type=Marker.LINE_LIST, action=action, scale=Vector3(x=width_m))
    return _filled(marker, stamp, name, points, _RED)


def _edges(fence: Fence) -> list[Point]:
    """Return both ends of each edge, at the take-off point's height. A long outline is thinned."""
    rings = shapely.get_rings(shapely.get_parts(fence.area))[: _MOST_FENCE_POINTS // 4]
    step = int(shapely.get_num_coordinates(rings).sum()) // _MOST_FENCE_POINTS + 1
    points: list[Point] = []
    for ring in rings:
        corners = [Point(x=x, y=y) for x, y in shapely.get_coordinates(ring)[:-1:step].tolist()]
        points += itertools.chain.from_iterable(itertools.pairwise([*corners, corners[0]]))
    return points


def _spheres(stamp: Header, name: str, points_m: Sequence[Vec3], colour: ColorRGBA) -> Marker:
    action = Marker.ADD if points_m else Marker.DELETE
    marker = Marker(type=Marker.SPHERE_LIST, action=action, scale=Vector3(x=5.0, y=5.0, z=5.0))
    return _filled(marker, stamp, name, list(map(point, points_m)), colour)


def _filled(
    marker: Marker, stamp: Header, name: str, points: list[Point], colour: ColorRGBA
) -> Marker:
    marker.header, marker.ns, marker.color = stamp, name, colour
    marker.points = points
    return marker
