"""A whole sortie in one process: the mission, the stand-in autopilot and simulated radios."""

import dataclasses
import random
from collections.abc import Callable
from dataclasses import dataclass

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.health import Reading
from los_relay_search.link.options import LinkOptions
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import (
    MODE_OF,
    OFFBOARD,
    TICK_S,
    Command,
    Inputs,
    Outputs,
    Request,
    TerminalFix,
    Vehicle,
)
from los_relay_search.mission.states import Outcome
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.sim import scene
from los_relay_search.sim.radio import find_profile
from los_relay_search.sim.standin import StandIn
from los_relay_search.sim.vehicle import Wander
from los_relay_search.world.city import City

_POSITION_NOISE_M, _POSITION_MEMORY_S = Vec3(0.5, 0.5, 0.5), 10.0
_GUSTS_M_S, _GUST_MEMORY_S = Vec3(3.0, 3.0, 1.0), 4.0
_START_PATIENCE_S = 60.0

Recorder = Callable[[Mission, Inputs, Outputs], None]


@dataclass(frozen=True)
class SortieResult:
    """How a simulated sortie went.

    Attributes:
        outcome: Its named outcome.
        reason: Why, in words.
        relay: Where the aircraft parked by its own estimate, if it did.
        true_position: Where it really was in the end.
        path_m: Distance from the floor above the midpoint until parked.
        time_s: The time that took.
    """

    outcome: Outcome
    reason: str
    relay: GeoPoint | None
    true_position: GeoPoint
    path_m: float
    time_s: float


class SimulatedFlight:
    """The parts of a simulated sortie, advanced one tick at a time."""

    def __init__(
        self,
        city: City,
        settings: Settings,
        *,
        radio: str = "ideal",
        seed: int = 0,
        rough_air: bool = False,
    ) -> None:
        take_off = scene.take_off_point(city, settings)
        self.frame = LocalFrame(take_off.lat_deg, take_off.lon_deg)
        self.supervisor = Supervisor(settings)
        self.px4 = StandIn()
        self.radios = scene.radios_for(city, settings, radio, seed)
        self.inputs = Inputs(0.0, Vehicle())
        chance = random.Random(f"air {seed}")
        self._position_noise = Wander(_POSITION_NOISE_M, _POSITION_MEMORY_S, chance)
        self._gusts = Wander(_GUSTS_M_S, _GUST_MEMORY_S, chance)
        self._rough_air = rough_air
        self._offboard_exits = 0
        # Over a few kilometres, the map frame and the city's differ by a shift and a slight turn.
        self._origin_m, east_m, north_m = (
            city.frame.to_enu(self.frame.to_geo(point_m))
            for point_m in (ZERO, Vec3(1000, 0, 0), Vec3(0, 1000, 0))
        )
        self._east, self._north = (
            ZERO.moved(axis_m.moved(self._origin_m, -1), 1e-3) for axis_m in (east_m, north_m)
        )

    @property
    def true_position_city_m(self) -> Vec3:
        """Where the vehicle really is, in the city's frame."""
        east_m, north_m, up_m = self.px4.vehicle.position_enu_m
        return self._origin_m.moved(self._east, east_m).moved(self._north, north_m).at_height(up_m)

    def tick(
        self,
        command: Command | None = None,
        fixes: tuple[TerminalFix, ...] = (),
        elapsed_s: float = TICK_S,
    ) -> Outputs:
        """Let time pass, run the flight logic once, and act on what it says."""
        px4 = self.px4
        if self._rough_air:
            px4.estimate_error_m = self._position_noise.advance(elapsed_s)
            px4.vehicle.wind_enu_m_s = self._gusts.advance(elapsed_s)
        px4.advance(elapsed_s)
        self.inputs = Inputs(px4.time_s, self.telemetry(), self.readings(), command, fixes)
        outputs = self.supervisor.step(self.inputs, self.frame)
        if outputs.setpoint:
            px4.take_setpoint(outputs.setpoint)
        if outputs.request is Request.ARM:
            px4.set_armed(armed=True)
        elif outputs.request:
            px4.set_mode(MODE_OF[outputs.request])
        return outputs

    def readings(self) -> tuple[Reading, ...]:
        """Return what the radios deliver now."""
        time_s, position_m = self.px4.time_s, self.true_position_city_m
        return tuple(
            Reading(time_s, link, snr_db)
            for link, radio in enumerate(self.radios)
            for snr_db in radio.poll(time_s, position_m)
        )

    def telemetry(self) -> Vehicle:
        """Return what the autopilot reports now."""
        px4 = self.px4
        self._offboard_exits += self.inputs.vehicle.mode == OFFBOARD != px4.mode
        return Vehicle(
            heard_s=px4.time_s,
            heartbeat_s=px4.time_s,
            mode=px4.mode,
            is_armed=px4.is_armed,
            in_failsafe=px4.in_failsafe,
            can_arm=px4.can_arm,
            offboard_exits=self._offboard_exits,
            position_s=px4.time_s,
            position_enu_m=px4.estimate_enu_m,
            velocity_enu_m_s=px4.vehicle.velocity_enu_m_s,
            position_fault="GPS has no fix" if px4.time_s >= px4.gps_lost_s else "",
            battery_percent=px4.battery_percent,
        )


def for_simulated_radios(settings: Settings, radio: str) -> Settings:
    """Return the settings with `auto_start` on, and both links set up for a simulated radio."""
    delay_s = find_profile(radio).delay_s
    first, second = (LinkOptions(f"link_{number}/snr", delay_s=delay_s) for number in (1, 2))
    return dataclasses.replace(settings, auto_start=True, link_1=first, link_2=second)


def simulate(  # noqa: PLR0913
    city: City,
    settings: Settings,
    *,
    radio: str = "ideal",
    seed: int = 0,
    rough_air: bool = False,
    tick_s: float = TICK_S,
    recorder: Recorder | None = None,
) -> SortieResult:
    """Fly one sortie from the ground near the midpoint, until it is relaying or has ended.

    Args:
        city: Where to fly.
        settings: The node's settings. Those of the links give way to the simulated radio's.
        radio: `ideal`, `mmwave` or `harsh`.
        seed: The same seed gives the same sortie.
        rough_air: Adds gusts, and 0.5 m of noise to each axis of the position estimate.
        tick_s: The mission's period, at most 0.1 s.
        recorder: Called after every tick of the mission.
    """
    settings = for_simulated_radios(settings, radio)
    flight = SimulatedFlight(city, settings, radio=radio, seed=seed, rough_air=rough_air)
    supervisor = flight.supervisor
    while (mission := supervisor.mission) is None or mission.outcome is None:
        if mission is None and flight.px4.time_s > _START_PATIENCE_S:
            raise InputError("; ".join(supervisor.problems()))
        outputs = flight.tick(elapsed_s=tick_s)
        if recorder and supervisor.mission:
            recorder(supervisor.mission, flight.inputs, outputs)
    return SortieResult(
        outcome=mission.outcome,
        reason=mission.reason,
        relay=mission.relay_enu_m and flight.frame.to_geo(mission.relay_enu_m),
        true_position=flight.frame.to_geo(flight.px4.vehicle.position_enu_m),
        path_m=mission.path_m,
        time_s=mission.time_s,
    )
