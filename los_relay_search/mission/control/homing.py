"""Flies the way home by setpoints, while the autopilot is in offboard mode."""

from los_relay_search.mission.control.way_home import Way, WayHome
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans, Waiting
from los_relay_search.mission.signals import Request, Vehicle

# Tune with: docs/tuning.md, "soak".

_PLANNER_PATIENCE_S = 2.0  # After this, the way home is planned in the control loop.


class Homing:
    """Stops, flies the way, and plans again whenever the limits change.

    Without `plans`, a detour is searched for in the control loop.
    """

    def __init__(self, way_home: WayHome, trajectory: Trajectory, plans: Plans | None) -> None:
        self._way_home, self._trajectory, self._plans = way_home, trajectory, plans
        self._time_s, self._vehicle = 0.0, Vehicle()
        self._steps = self._fly()
        trajectory.limits.begin_homing()
        trajectory.cut_short()

    def step(self, time_s: float, vehicle: Vehicle) -> Request | None:
        """Return the mode to ask for, when it is time. Hold means that commands must go on."""
        self._time_s, self._vehicle = time_s, vehicle
        try:
            next(self._steps)
        except StopIteration as done:
            request: Request = done.value
            return request
        return None

    def _fly(self) -> Waiting[Request]:
        trajectory, flown, flown_in = self._trajectory, None, None
        while True:
            while not trajectory.has_arrived:
                if trajectory.unrouted_m is not None:  # New limits have broken the path.
                    trajectory.cut_short()
                yield
            is_whole = flown_in is trajectory.airspace and not trajectory.is_cut_short
            if (
                is_whole
                and flown
                and flown.request is Request.RETURN
                and not self._why_not_return()
            ):
                return Request.RETURN  # From the last corner, the line only grazes the margin.
            planned_in = trajectory.airspace
            way = yield from self._plan()
            if planned_in is not trajectory.airspace:
                continue
            if way and not way.waypoints_m:
                return way.request
            if way is None or (is_whole and flown and flown.request is way.request):
                return Request.HOLD  # Setpoints keep the margins, and home may lie in one.
            flown, flown_in = way, planned_in
            trajectory.fly(way.waypoints_m)
            yield

    def _why_not_return(self) -> str:
        return self._way_home.why_not_return(self._vehicle)

    def _plan(self) -> Waiting[Way | None]:
        here_m, route_m, asked_s = self._trajectory.place_enu_m, None, self._time_s
        if self._plans and (ends := self._way_home.obstructed(here_m, self._vehicle.home_enu_m)):
            pending = self._plans.route(*ends)
            while not pending.is_done and abs(self._time_s - asked_s) < _PLANNER_PATIENCE_S:
                yield
            route_m = pending.value
        return self._way_home.plan(self._vehicle._replace(position_enu_m=here_m), route_m)
