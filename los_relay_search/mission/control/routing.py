"""Has the planner find the ways round the fence: for each leg, and home."""

import math

from los_relay_search.geometry.vector import Floats
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import PendingJob, Plans
from los_relay_search.mission.signals import Vehicle

# Tune with: docs/tuning.md, "soak".

_WAY_HOME_PERIOD_S = 2.0  # The time between plans of the way home.


class Routing:
    """Call `step` each tick of the task."""

    def __init__(self, trajectory: Trajectory, plans: Plans, energy: Energy) -> None:
        self._trajectory, self._plans = trajectory, plans
        self._energy, self._way_home = energy, WayHome(trajectory.limits, energy)
        self._looked_home_s = -math.inf
        self._for_leg: tuple[Floats, PendingJob] | None = None
        self._for_home: PendingJob | None = None

    def step(self, time_s: float, vehicle: Vehicle) -> None:
        """Give the trajectory the detour that it waits for, and the energy budget that of home."""
        self._route_leg()
        if self._for_home is None and time_s - self._looked_home_s >= _WAY_HOME_PERIOD_S:
            self._looked_home_s = time_s
            if way := self._way_home.obstructed(self._trajectory.place_enu_m, vehicle.home_enu_m):
                self._for_home = self._plans.route(*way)
            else:
                self._energy.allow_for_detour(None)
        if self._for_home and self._for_home.is_done:
            self._energy.allow_for_detour(self._for_home.value)
            self._for_home = None

    def _route_leg(self) -> None:
        waypoints_m, fence = self._trajectory.unrouted_m, self._trajectory.airspace.fence
        if waypoints_m is None or fence is None or not self._trajectory.wants_route:
            return
        if self._for_leg is None or self._for_leg[0] is not waypoints_m:
            self._for_leg = waypoints_m, self._plans.route(fence, waypoints_m)
        if (pending := self._for_leg[1]).is_done:
            self._trajectory.take_route(pending.value)
        else:
            self._plans.check_patience()
