"""The floor, the ceiling and the fence, drawn in by the uncertainty of the position estimate."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import shapely
from shapely.errors import GEOSException

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.terrain import Terrain
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.geometry.zones import Zone
from los_relay_search.mission.autopilot import AutopilotTraits
from los_relay_search.mission.motion.return_clearance import ReturnClearance
from los_relay_search.mission.signals import Geofence, Vehicle
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

# The limits are drawn in by this times the accuracy that PX4 reports. On SITL the true error is
# near twice that accuracy.
_DEVIATIONS = 2.0
_STEP_M = 0.25  # That allowance is rounded up to this, so that the limits are seldom redrawn.
_LEAST_MARGIN_M = 0.5  # It does not fly with less altitude margin.
_ACCURACY_LASTS_S = 1.2  # A worse accuracy counts once it has lasted this long, three reports.
# If home moves farther, somebody has set a new one, and its height is no correction of the
# estimate.
_HOME_MOVED_M = 5.0
# The longest way from the margin back inside; 4 is that from the tip of a 30 degree corner.
_WAY_IN_MARGINS = 4.0
# Shares of the margin, tried in turn if a lane home is too narrow.
_NARROWER_SHARES = (0.6, 0.3, 0.1)
_WAYS_IN, _EDGE_STEP_M = 100, 2.0  # So many places along the edge, this far apart, are tried.
_LAYER_M = 8.0  # Room to follow the ground in, with few stops.


class Limits:
    """Draws the limits in by the error that the position may have.

    When its height drifts, PX4 moves home's height to match, and it may be wrong to. So the floor
    counts from the highest home of the sortie, and the ceiling from the lowest. Once above the
    floor the limits never widen again, or a parked aircraft would sink out of its verified place.

    Attributes:
        configured: The floor and the ceiling of the settings.
        hard: No setpoint leaves it. It is inside the autopilot's geofence too.
        legs: The same less the margins, as far as the aircraft can reach it.
        homeward: The fence to go home in: `legs`'s, or with less margin if a lane needs that.
        geofence: The autopilot's.
        terrain: The ground, unless it is level.
        clearance: Over terrain, where the autopilot's Return is safe.
        autopilot: Its traits, as of the last `update`.
        has_been_above_floor: Whether the climb is over.
        problem: Why there is no room to fly, or nothing.
    """

    def __init__(
        self,
        settings: Settings,
        frame: LocalFrame,
        geofence: Geofence,
        terrain: Terrain | None = None,
    ) -> None:
        self._settings, self._frame, self.geofence = settings, frame, geofence
        self.terrain = terrain
        self.clearance = ReturnClearance(settings, terrain) if terrain else None
        self.hard = self.configured = Airspace(
            settings.min_altitude_m,
            settings.max_altitude_m,
            ground=terrain.ground if terrain else None,
        )
        self.legs = self.hard.shrunk(settings.motion.altitude_margin_m, 0.0)
        self.homeward: Fence | None = None
        self._is_homing = False
        self._drawn_for: object = None  # The fence is there from the first `update`.
        self.problem, self.autopilot = "", AutopilotTraits()
        self._errors_m = (0.0, 0.0, 0.0)  # At the floor, the ceiling and the fence.
        self._home_enu_m, self._jumped_enu_m, self._correction_m = ZERO, ZERO, 0.0
        self._highest_m = self._lowest_m = 0.0
        self.has_been_above_floor = False
        self._accuracies: deque[tuple[float, tuple[float, float]]] = deque()  # When last reported.
        self._followed: object = None

    @property
    def is_cut_off(self) -> bool:
        """Whether no way home stays inside the fence."""
        return self.hard.fence is not None and self.homeward is None

    @property
    def undoubted(self) -> Fence | None:
        """What is inside the hard fence, whether the estimate was right before a jump or after."""
        fence = self.hard.fence
        if fence is None or not any(self._jumped_enu_m[:2]):
            return fence
        return fence.also_shifted(self._jumped_enu_m)

    @property
    def heights_home(self) -> Airspace:
        """`legs`; or once the doubt has left no room, a layer over the floor as it now is."""
        floor_m = self.climb_to_m(ZERO) - self.configured.floor_at(ZERO) + self.configured.floor_m
        if floor_m < self.legs.floor_m + _LEAST_MARGIN_M:
            return self.legs
        return replace(self.legs, floor_m=floor_m, ceiling_m=floor_m + _LAYER_M)

    def climb_to_m(self, place_m: Vec3) -> float:
        """Return a height that clears the floor there by the margin, whatever the ceiling."""
        margin_m = self.legs.floor_m - self.hard.floor_m
        return self.configured.floor_at(place_m) + self._errors_m[0] + margin_m

    def may_fly_sideways(self, place_m: Vec3) -> bool:
        """Tell whether the autopilot may be left to do so from there: half the margin is kept."""
        return place_m.z >= self.climb_to_m(place_m) - (self.legs.floor_m - self.hard.floor_m) / 2

    def set_geofence(self, geofence: Geofence) -> None:
        """Keep another geofence from the next `update`."""
        self.geofence = geofence

    def begin_homing(self) -> None:
        """Let the legs use all of `homeward` from the next `update`."""
        self._is_homing = True

    def reach_homeward_from(self, position_m: Vec3) -> None:
        """Widen `homeward` if a keep-out has come between it and the aircraft, which drifts."""
        hard, homeward = self.hard.fence, self.homeward
        if hard and homeward and not self._clear_way_in(hard, homeward, position_m):
            self.homeward = self._homeward_in(self.hard, self.legs, position_m)

    def update(self, time_s: float, vehicle: Vehicle, jumped_enu_m: Vec3 = ZERO) -> bool:
        """Follow the estimate and the sum of its jumps, and tell whether the limits moved."""
        self.autopilot = vehicle.autopilot
        if self.clearance:
            self.clearance.update(time_s, vehicle)
        home_m, self._home_enu_m = self._home_enu_m, vehicle.home_enu_m
        if home_m != vehicle.home_enu_m and (
            math.dist(home_m[:2], vehicle.home_enu_m[:2]) < _HOME_MOVED_M
        ):
            self._correction_m += vehicle.home_enu_m.z - home_m.z
            self._highest_m = max(self._highest_m, self._correction_m)
            self._lowest_m = min(self._lowest_m, self._correction_m)
        level_m, vertical_m = self._lasting_accuracy_m(time_s, vehicle)
        position_m = vehicle.position_enu_m
        self.has_been_above_floor |= position_m is not None and self.hard.is_above_floor(position_m)
        given = level_m, vertical_m, jumped_enu_m, self._home_enu_m, self.geofence, self._is_homing
        if given == self._followed:  # As on nearly every tick.
            return False
        self._followed = given
        sideways_m = _DEVIATIONS * level_m + math.hypot(*jumped_enu_m[:2])
        height_error_m = _DEVIATIONS * vertical_m
        if self.terrain:  # On a slope, an error sideways is one in height.
            height_error_m += self._settings.terrain.error_m + self.terrain.steepest * sideways_m
        errors_m = (
            height_error_m + self._highest_m + max(jumped_enu_m.z, 0.0),
            height_error_m - self._lowest_m - min(jumped_enu_m.z, 0.0),
            sideways_m,
        )
        least_m = self._errors_m if self.has_been_above_floor else (0.0, 0.0, 0.0)
        floor_m, ceiling_m, fence_m = map(max, map(_rounded_up_m, errors_m), least_m)
        self._errors_m, self._jumped_enu_m = (floor_m, ceiling_m, fence_m), jumped_enu_m
        home_at_m = tuple(map(round, self._home_enu_m[:2]))
        drawn_for = self._errors_m, self.geofence, home_at_m, self._is_homing
        if drawn_for == self._drawn_for:
            return False
        self._drawn_for, self.problem = drawn_for, ""
        try:
            self.hard, self.legs = self._draw(self.geofence, position_m or ZERO)
        except (InputError, GEOSException) as error:
            self.problem = str(error)
        else:
            self.homeward = self._homeward_in(self.hard, self.legs, position_m or ZERO)
            if self._is_homing:
                self.legs = replace(self.legs, fence=self.homeward or self.legs.fence)
            self.problem = self._why_no_way_in(self.hard, self.legs, position_m or ZERO)
        return not self.problem

    def objection_to(self, geofence: Geofence, position_enu_m: Vec3) -> str:
        """Say why a new geofence cannot be taken up in flight, or nothing."""
        try:
            hard, legs = self._draw(geofence, position_enu_m)
        except (InputError, GEOSException) as error:
            return str(error)
        for name, place_m in (("the aircraft", position_enu_m), ("home", self._home_enu_m)):
            was_inside = self.hard.fence is None or self.hard.fence.holds(place_m)
            if was_inside and not hard.contains(
                np.array(place_m.at_height(hard.floor_at(place_m)))
            ):
                return f"{name} is outside it"
        if self.homeward and not self._homeward_in(hard, legs, position_enu_m):
            return "it cuts the aircraft off from home"
        return self._why_no_way_in(hard, legs, position_enu_m)

    def way_in(self, fence: Fence, position_m: Vec3) -> Vec3:
        """Return the nearest place inside `homeward` or `legs`, by a clear line if there is one."""
        clear_m = self.hard.fence and self._clear_way_in(self.hard.fence, fence, position_m)
        return clear_m or Vec3.of(fence.pull_in(np.array([position_m]))[0])

    def _clear_way_in(self, hard: Fence, fence: Fence, position_m: Vec3) -> Vec3 | None:
        """Return the nearest place inside a fence that can be flown to straight, if any.

        After a jump, the line must be clear whether the estimate was right before it or after.
        """
        nearest_m = Vec3.of(fence.pull_in(np.array([position_m]))[0])
        if nearest_m == position_m:
            return nearest_m
        edge_m = shapely.get_coordinates(shapely.segmentize(fence.area.boundary, _EDGE_STEP_M))
        ends_m = np.vstack([nearest_m[:2], edge_m])
        ends_m = ends_m[np.linalg.norm(ends_m - position_m[:2], axis=1).argsort()[:_WAYS_IN]]
        for jump_m in (ZERO, self._jumped_enu_m):
            if hard.holds(start_m := position_m.moved(jump_m, -1.0)):
                ends_m = ends_m[hard.holds_steps(np.array(start_m), ends_m - jump_m[:2])]
        return Vec3.of(np.append(ends_m[0], position_m.z)) if len(ends_m) else None

    def _lasting_accuracy_m(self, time_s: float, vehicle: Vehicle) -> tuple[float, float]:
        recent = self._accuracies
        newest_m = vehicle.horizontal_accuracy_m, vehicle.vertical_accuracy_m
        if recent and recent[-1][1] == newest_m:
            recent.pop()
        recent.append((time_s, newest_m))
        while abs(time_s - recent[0][0]) > _ACCURACY_LASTS_S:
            recent.popleft()
        if len(recent) == 1:
            return newest_m
        return min(each_m[0] for _, each_m in recent), min(each_m[1] for _, each_m in recent)

    def _draw(self, geofence: Geofence, position_m: Vec3) -> tuple[Airspace, Airspace]:
        """Return the hard limits and the legs', or raise InputError."""
        settings, fence_error_m = self._settings, self._errors_m[2]
        if geofence.problem:
            raise InputError(geofence.problem)
        floor_m, ceiling_m, margin_m = self._heights_m(geofence)
        zones = geofence.zones
        if geofence.range_m:
            home_deg = self._frame.to_geo(self._home_enu_m)[:2]
            zones += (Zone(is_keep_out=False, points_deg=(home_deg,), radius_m=geofence.range_m),)
        fence = settings.fence.build(self._frame, zones)
        if self.clearance:
            fence = self.clearance.open_part(fence, geofence)
        hard = replace(self.configured, floor_m=floor_m, ceiling_m=ceiling_m, fence=fence)
        inset_m = settings.fence.margin_m + fence_error_m
        try:
            legs = hard.shrunk(margin_m, inset_m, position_m)
        except InputError:
            if not fence_error_m:
                raise
            raise InputError(
                f"the position is in doubt by {fence_error_m:.0f} m, which leaves no room in the"
                " fence"
            ) from None
        return hard, legs

    def _homeward_in(self, hard: Airspace, legs: Airspace, position_m: Vec3) -> Fence | None:
        """Return the fence with the widest margin that still leaves a way home."""
        whole, fence, home_m = hard.fence, legs.fence, np.array([self._home_enu_m])
        if whole is None or fence is None or whole.is_convex:
            return fence
        home_m = whole.pull_in(home_m)  # A pilot may have flown in from outside the fence.
        narrower = (wider.part_nearest(position_m) for wider in self._with_less_margin(whole))
        jump_m, doubtful = np.array(self._jumped_enu_m), None
        for candidate in chain([fence], narrower):
            last_step_m = np.vstack([candidate.pull_in(home_m), home_m])
            # That step keeps no margin, so it may only cross one: a longer one could graze an edge.
            longest_m = _WAY_IN_MARGINS * whole.depth_m(last_step_m)[0] + _STEP_M
            reaches_home = math.dist(*last_step_m) <= longest_m and whole.holds_path(last_step_m)
            if reaches_home and self._clear_way_in(whole, candidate, position_m):
                # It should be clear by the estimate before a jump too, if any such step can be.
                before_m = last_step_m - jump_m
                if whole.holds_path(before_m) or not whole.contains(before_m)[1]:
                    return candidate
                doubtful = doubtful or candidate
        return doubtful

    def _with_less_margin(self, whole: Fence) -> Iterator[Fence]:
        """Yield ever roomier fences. The allowance for a jump is the last thing to be spent."""
        inset_m = self._settings.fence.margin_m + self._errors_m[2]
        if jump_m := math.hypot(*self._jumped_enu_m[:2]):
            either_way = whole.also_shifted(self._jumped_enu_m)
            for share in (1.0, *_NARROWER_SHARES):
                yield either_way.drawn_in(share * (inset_m - jump_m))
        for share in _NARROWER_SHARES:
            yield whole.drawn_in(share * inset_m)

    def _why_no_way_in(self, hard: Airspace, legs: Airspace, position_m: Vec3) -> str:
        """Say why the straight way from here to where legs may go is unsafe, or nothing."""
        if (fence := hard.fence) is None or fence.is_convex:
            return ""
        way_m = np.array([position_m, legs.clamp_point(position_m).at_height(position_m.z)])
        # Nobody knows whether the estimate was right before it jumped or after.
        if any(self._jumped_enu_m[:2]) and not all(
            map(fence.holds_path, (way_m, way_m - self._jumped_enu_m))
        ):
            return "the position has jumped so near a keep-out that the way from it is unknown"
        inset_m = self._settings.fence.margin_m + self._errors_m[2]
        is_long = math.dist(*way_m) > _WAY_IN_MARGINS * inset_m + _STEP_M
        if fence.holds(position_m) and (is_long or not fence.holds_path(way_m)):
            return f"the fence is too narrow here to keep {inset_m:g} m from; widen it"
        return ""

    def _heights_m(self, geofence: Geofence) -> tuple[float, float, float]:
        """Return the floor, the ceiling and the margin that fits between them."""
        settings, (floor_error_m, ceiling_error_m, _) = self._settings, self._errors_m
        top_m = min(settings.max_altitude_m, geofence.height_m or math.inf)
        floor_m, ceiling_m = settings.min_altitude_m + floor_error_m, top_m - ceiling_error_m
        margin_m = min(settings.motion.altitude_margin_m, (ceiling_m - floor_m) / 2)
        if margin_m >= _LEAST_MARGIN_M:
            return floor_m, ceiling_m, margin_m
        if top_m < settings.max_altitude_m:
            name = self.autopilot.fence_height_parameter
            raise InputError(f"{name} is {top_m:g}, which leaves no room over the floor")
        raise InputError(
            f"the height is in doubt by {max(floor_error_m, ceiling_error_m):.1f} m, which leaves"
            " no room between the floor and the ceiling; raise max_altitude_m"
        )


def _rounded_up_m(error_m: float) -> float:
    return _STEP_M * math.ceil(error_m / _STEP_M - 1e-9)
