"""Waits between sorties, refuses or starts each one, and passes the ticks on to it."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import chain

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.terrain import Terrain
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.fix_filter import FixFilter
from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.link.terminals import QUORUM, placed_m
from los_relay_search.mission import preflight
from los_relay_search.mission.control import after_handover
from los_relay_search.mission.control.standby import Standby
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.planner.worker import InlineWorker, Worker
from los_relay_search.mission.prior import Prior
from los_relay_search.mission.signals import (
    Carryover,
    Command,
    Geofence,
    Inputs,
    Outputs,
    Setpoint,
    TerminalFix,
    Vehicle,
)
from los_relay_search.mission.state_machine import event_of
from los_relay_search.mission.states import ENDED, Event, State
from los_relay_search.mission.vehicle import guards
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.settings.schema import ENDURANCES_S, Settings

_AUTO_START_PERIOD_S = 0.5  # Between attempts.
_WAIT_FOR_ALL_S = 5.0  # How long an automatic start waits for missing terminals.
_STARTS = (Command.START, Command.RESTART)


class Supervisor:
    """The whole flight logic of the node.

    Attributes:
        mission: The present or the last sortie.
        event: Its last. After its end, the state goes on following the aircraft.
        inputs: Those of the last tick.
        frame: The map frame, once the take-off point is known.
        terrain: That of `terrain.file` in this frame, once it has been read.
        geofence: The autopilot's.
        geofence_objection: Why the flight does not go by it, or nothing.
        health: The links' health, watched at all times.
        refusal: Why the command of the last tick was refused, or nothing.
        last_tick: What the mission was given in that tick and what it decided, for the recording.
    """

    def __init__(
        self,
        settings: Settings,
        new_worker: Callable[[], Worker] = InlineWorker,
        other_problems: Callable[[], list[str]] = list,
        prior: Prior | None = None,
        read_terrain: Callable[[Settings, LocalFrame], Terrain | None] = lambda *_: None,
    ) -> None:
        """Make one that waits.

        `other_problems` lists what would stop a start, of the things that no input shows.
        `read_terrain` is asked each tick until it gives a frame's terrain, or raises InputError.
        """
        self._read_terrain, self._terrain_problem = read_terrain, ""
        self.terrain: Terrain | None = None
        self.settings, self._new_worker, self._other_problems = settings, new_worker, other_problems
        self.event, self.prior = Event(-math.inf, State.WAITING, ""), prior
        self._energy = Energy(settings)
        self.mission: Mission | None = None
        self.health = [LinkHealth(link) for link in settings.links]
        self._fix_filters = [FixFilter(terminal.place) for terminal in settings.terminals]
        self.refusal = ""
        self.inputs = Inputs(-math.inf, Vehicle())
        self.frame: LocalFrame | None = None
        self._may_auto_start = settings.auto_start
        self._auto_start_tried_s, self._ready_since_s = -math.inf, math.inf
        self._was_armed = False
        self._estimate = Estimate()
        self._standby, self._has_clock_stepped = Standby(), False
        self.geofence, self.geofence_objection = Geofence(), ""
        self.last_tick = self.inputs, Outputs()

    @property
    def state(self) -> State:
        """What the node is doing."""
        return self.event.state

    @property
    def reason(self) -> str:
        """Why."""
        return self.event.reason

    @property
    def position_enu_m(self) -> Vec3 | None:
        """The aircraft's position, if it can be trusted."""
        return self._estimate.position_enu_m

    @property
    def energy(self) -> Energy:
        """The energy budget. It is kept up between sorties too, and after a takeover."""
        return self.mission.energy if self.mission and self.is_busy else self._energy

    @property
    def is_busy(self) -> bool:
        """Whether a sortie may still send something."""
        return self.mission is not None and not self.mission.is_over

    @property
    def would_resume(self) -> bool:
        """Whether a start would go on with the last search."""
        mission, frame = self.mission, self.frame
        if not (mission and mission.can_resume) or self._has_clock_stepped:
            return False
        searched = mission.sensing.terminals
        now_enu_m = [
            placed_m(each.place, mission.frame, mission.ground) if each.place else stand_in_m
            for each, stand_in_m in zip(self.settings.terminals, searched.places_enu_m, strict=True)
        ]
        return frame == mission.frame and not searched.has_moved_from(now_enu_m)

    def step(self, inputs: Inputs, frame: LocalFrame | None) -> Outputs:
        """Run one tick. `frame` is the map frame, once the take-off point is known."""
        self._keep_terrain(frame)
        before, self.inputs, self.frame = self.inputs, inputs, frame
        if inputs.time_s < before.time_s:
            self.health = [LinkHealth(link) for link in self.settings.links]
            self._has_clock_stepped = True
        self._watch_links(inputs.readings)
        inputs = inputs._replace(fixes=self._take_fixes(inputs))
        ground = self.terrain.ground if self.terrain else None
        self._energy.update(inputs.time_s, inputs.vehicle, ground=ground)
        self._estimate.update(inputs.time_s, inputs.vehicle)
        if inputs.vehicle.is_landed:  # PX4 takes a new home there.
            self._estimate.forget_jumps()
        self._stand_by(before)
        command = self._command()
        self.refusal = self._refusal_of(command, before.vehicle)
        for_mission = inputs._replace(geofence=self._take_geofence(inputs))
        is_starting = command in _STARTS and not self.refusal
        if frame and (is_starting or self._should_auto_start()):
            self._may_auto_start, self._standby = False, Standby()
            resume = self._start(frame, may_resume=command is Command.START)
            for_mission = for_mission._replace(resume=resume)
        if command is Command.ABORT:
            self._may_auto_start = False
        outputs = self.mission.step(for_mission) if self.mission else Outputs()
        self.event = outputs.events[-1] if outputs.events else self.event
        self.last_tick = for_mission, outputs
        outputs = replace(outputs, events=[*outputs.events, *self._follow_after_handover()])
        standby_m = self._standby.position_enu_m
        return replace(outputs, setpoint=Setpoint(standby_m)) if standby_m else outputs

    def problems(self) -> list[str]:
        """List what would stop a start now, apart from being disarmed."""
        if problems := self._other_problems():
            return problems
        time_s, vehicle = self.inputs.time_s, self.inputs.vehicle
        problems = list(preflight.vehicle_problems(self.settings, time_s, vehicle))
        if self.frame and self.settings.terrain.file and not self.terrain:
            problems.append(self._terrain_problem or "terrain.file is still being read")
        elif self.frame and not guards.position_fault(time_s, vehicle):
            problems += preflight.place_problems(
                self.settings, self.frame, vehicle, self._carryover(), self.terrain
            )
            problems += preflight.energy_problems(self.settings, self._energy, self.frame, vehicle)
        absences, count = preflight.absences(self.settings, self.health, time_s), len(self.health)
        if count - len(absences) < min(count, QUORUM):
            problems += chain.from_iterable(absences.values())
        return problems

    def unserved(self) -> dict[int, str]:
        """Return why each terminal is not served, or would not be, by its number from 1."""
        if self.mission and self.state not in ENDED and self.state is not State.WAITING:
            return self.mission.roster.unserved
        absences = preflight.absences(self.settings, self.health, self.inputs.time_s)
        return {link + 1: faults[0] for link, faults in absences.items()}

    def accepts(self, fix: TerminalFix) -> bool:
        """Tell whether a fix is a real place within reach. Pass on no other."""
        if not (abs(fix.lat_deg) <= 90 and abs(fix.lon_deg) <= 180):
            return False
        if self.mission is None or not self.is_busy:
            return True
        home = GeoPoint(self.mission.frame.lat_deg, self.mission.frame.lon_deg)
        return not preflight.distance_problem(
            home, GeoPoint(fix.lat_deg, fix.lon_deg), self.settings.farthest_terminal_m
        )

    def _keep_terrain(self, frame: LocalFrame | None) -> None:
        if frame != self.frame:
            self.terrain, self._terrain_problem = None, ""
        if frame and self.settings.terrain.file and not (self.terrain or self._terrain_problem):
            try:
                self.terrain = self._read_terrain(self.settings, frame)
            except InputError as error:
                self._terrain_problem = str(error)

    def _take_fixes(self, inputs: Inputs) -> tuple[TerminalFix, ...]:
        """Move the terminals by the fixes that are no strays, and return those."""
        fixes = []
        for terminal, lat_deg, lon_deg in inputs.fixes:
            if place := self._fix_filters[terminal].take(inputs.time_s, GeoPoint(lat_deg, lon_deg)):
                fixes.append(TerminalFix(terminal, place.lat_deg, place.lon_deg))
                self.settings = self.settings.with_fix(fixes[-1])
        return tuple(fixes)

    def _watch_links(self, readings: Sequence[Reading]) -> None:
        """In flight, show the mission's own view of each link that it has heard, and keep no other.

        A mission begins with no history, because a replay of its bag would have none.
        """
        mission = self.mission
        missions = mission.sensing.health if mission else []
        for link, health in enumerate(missions):
            if mission and mission.state not in ENDED and health.usable_count:
                self.health[link] = health
            elif self.health[link] is health:
                self.health[link] = deepcopy(health)
        for reading in readings:
            if self.health[reading.link] not in missions:
                self.health[reading.link].take(reading)

    def _follow_after_handover(self) -> list[Event]:
        """Return what has become of an ended sortie. The mission knows nothing of it."""
        time_s, vehicle, events = self.inputs.time_s, self.inputs.vehicle, []
        is_over = self.mission is not None and self.mission.is_over
        if is_over and (
            change := after_handover.follow(self.state, vehicle, was_armed=self._was_armed)
        ):
            self.event = event_of(time_s, self.state, change, self.state)
            events.append(self.event)
        self._was_armed = self.state is not State.WAITING and (self._was_armed or vehicle.is_armed)
        return events

    def _start(self, frame: LocalFrame, *, may_resume: bool) -> Carryover | None:
        """Make a new mission, or else return what the last one needs to resume."""
        if may_resume and self.would_resume:
            return self._carryover()
        self.mission = Mission(
            self.settings, frame, self._carryover(), self._new_worker(), self.prior, self.terrain
        )
        self._has_clock_stepped = False
        return None

    def _carryover(self) -> Carryover:
        is_held = self.mission is not None and self.mission.has_handed_over and self.is_busy
        endurance_s = 0.0
        if drain_percent_s := self._energy.battery.drain_percent_s:
            endurance_s = min(max(100 / drain_percent_s, ENDURANCES_S[0]), ENDURANCES_S[1])
        return Carryover(is_held, self._estimate.jumped_enu_m, self.geofence, endurance_s)

    def _take_geofence(self, inputs: Inputs) -> Geofence | None:
        """Return a new geofence that the flight is to go by. A bad one changes nothing in it."""
        mission, here_m = self.mission, self._estimate.settled_enu_m
        if not self.is_busy:
            self.geofence, self.geofence_objection = inputs.geofence or self.geofence, ""
        elif mission and here_m and inputs.geofence not in (None, self.geofence):
            self.geofence = inputs.geofence or self.geofence
            self.geofence_objection = mission.limits.objection_to(self.geofence, here_m)
            return None if self.geofence_objection else self.geofence
        return None

    def _stand_by(self, before: Inputs) -> None:
        """After a sortie nothing is streamed, unless a pilot's switch is to start the next."""
        mission = self.mission
        if mission is None or (self.settings.start_on_offboard and mission.has_handed_over):
            self._standby.step(before, self.inputs, self._estimate)

    def _command(self) -> Command | None:
        is_switch = self.settings.start_on_offboard and self._standby.was_switched_to
        return self.inputs.command or (Command.START if is_switch else None)

    def _refusal_of(self, command: Command | None, before: Vehicle) -> str:
        mission = self.mission
        is_flying = mission is not None and mission.state not in ENDED
        has_aircraft = mission is not None and not mission.has_handed_over
        if command is Command.ABORT and not (has_aircraft or self._may_auto_start):
            return f"no sortie is running; the state is {self.state.name}"
        if command not in _STARTS:
            return ""
        if is_flying:
            return f"a sortie is already running; the state is {self.state.name}"
        problems, vehicle = self.problems(), self.inputs.vehicle
        # A mode change in the same tick as a start wins.
        if vehicle.is_armed and vehicle.mode not in (before.mode, vehicle.autopilot.offboard_mode):
            problems.append(f"the mode has just changed to {vehicle.mode}; start again to go on")
        if not (problems or vehicle.is_armed or self.settings.auto_start):
            problems.append("the vehicle is disarmed, and this node never arms it; arm it first")
        return "; ".join(problems)

    def _should_auto_start(self) -> bool:
        # A vehicle that is already armed is somebody's: the node may have restarted in flight.
        self._may_auto_start &= not self.inputs.vehicle.is_armed
        is_due = abs(self.inputs.time_s - self._auto_start_tried_s) >= _AUTO_START_PERIOD_S
        if not (self._may_auto_start and is_due and self.inputs.command is None):
            return False
        self._auto_start_tried_s = self.inputs.time_s
        # Topics come up one by one, so an unasked start gives them all a moment.
        self._ready_since_s = (
            math.inf if self.problems() else min(self._ready_since_s, self.inputs.time_s)
        )
        wait_s = _WAIT_FOR_ALL_S if self.unserved() else 0.0
        return self.inputs.time_s - self._ready_since_s >= wait_s
