"""What a recording holds: a header, one record a tick, and an end mark, each as JSON text.

Python's JSON keeps every float to the bit, NaN and the infinities too. Everything is stored by
name. A reader skips names that it does not know and takes defaults for those that are missing, so
adding a name needs no new version; changing the meaning of one does.

Every release must open the bags of earlier ones in `test/data`.
"""

from __future__ import annotations

import dataclasses
import json
import math
from importlib.metadata import version
from typing import Any, NamedTuple

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Vec3
from los_relay_search.geometry.zones import Zone
from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.mission.autopilot import AutopilotTraits
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Carryover, Geofence, Inputs, Outputs, Setpoint
from los_relay_search.mission.states import Outcome
from los_relay_search.recording.ground import ground_record

VERSION = 2  # Only a bag with ground is of this version, since its heights count from that.
NODE = "/relay_search"
HEADER_TOPIC, TICK_TOPIC, END_TOPIC = (f"{NODE}/{name}" for name in ("sortie", "tick", "end"))
IN_SIGHT, SIGHT_UNPROVEN = "in sight", "sight unproven"


class Header(NamedTuple):
    """What is fixed for a sortie: the release that flew it, its settings and its start."""

    release: str
    settings: dict[str, Any]
    frame: LocalFrame
    carryover: Carryover = Carryover()
    prior: str = ""  # Its JSON, because the file may be gone by the time of a replay.
    ground: Ground | None = None  # Likewise.
    is_simulated: bool = False  # It was flown in process, or by a node with `use_sim_time`.

    @classmethod
    def of(cls, mission: Mission) -> Header:
        """Describe a mission that this release flies."""
        release, settings = version("los_relay_search"), mission.settings.values
        return cls(
            release,
            settings,
            mission.frame,
            mission.carryover,
            mission.prior.text if mission.prior else "",
            mission.ground,
        )

    def to_json(self) -> str:
        """Return the header's record."""
        by_name = {"frame": dataclasses.asdict(self.frame), "carryover": _by_name(self.carryover)}
        record = {"format_version": 1, **self._asdict(), **by_name}
        if ground := record.pop("ground"):
            record |= {"format_version": VERSION, "ground": ground_record(ground)}
        return _dumps(record)


class RecordedEvent(NamedTuple):
    """An event. Its state is text, because another release may have other states."""

    time_s: float
    state: str
    reason: str


class Standing(NamedTuple):
    """How the sortie stands after a tick. The fields are `Mission`'s, and its search's.

    `sight` is empty while it is not parked, and throughout a bag of release 1.0.0.
    `unserved` pairs the number, from 1, of each terminal that is set aside with the reason.
    `located` has the number of each that was sought and heard, its estimate, and that one's radius.
    """

    state: str = "WAITING"
    phase: str = ""
    outcome: str = ""
    relay_enu_m: Vec3 | None = None
    path_m: float = 0.0
    time_s: float = 0.0
    best_distance_m: float = math.inf
    least_distance_m: float = 0.0
    sight: str = ""
    is_by_snr: bool = False
    best_snr_db: float = -math.inf
    time_left_s: float = math.inf
    unserved: tuple[tuple[int, str], ...] = ()
    located: tuple[tuple[int, Vec3, float], ...] = ()

    @classmethod
    def of(cls, mission: Mission) -> Standing:
        """Copy how a mission stands now."""
        claim, progress = IN_SIGHT if mission.in_sight else SIGHT_UNPROVEN, mission.plans.progress
        return cls(
            mission.state.name,
            mission.phase,
            mission.outcome.value if mission.outcome else "",
            mission.relay_enu_m,
            mission.odometer.path_m,
            mission.odometer.time_s,
            sight=claim if mission.outcome is Outcome.RELAYING else "",
            best_distance_m=progress.best_distance_m,
            least_distance_m=progress.least_distance_m,
            is_by_snr=progress.is_by_snr,
            best_snr_db=-math.inf if math.isnan(progress.best_snr_db) else progress.best_snr_db,
            time_left_s=mission.energy.time_left_s,
            unserved=tuple(mission.roster.unserved.items()),
            located=tuple((n + 1, *each) for n, each in mission.sensing.terminals.located.items()),
        )


class Tick(NamedTuple):
    """One tick: what the mission was given, and all that it decided."""

    inputs: Inputs
    setpoint: Setpoint | None
    request: str
    events: tuple[RecordedEvent, ...]
    verdicts: tuple[Verdict, ...]
    standing: Standing
    heading_deg: float | None = None

    @classmethod
    def of(cls, mission: Mission, inputs: Inputs, outputs: Outputs) -> Tick:
        """Copy the tick that has just run, so that it can be written later."""
        standing = Standing.of(mission)
        events = tuple(RecordedEvent(e.time_s, e.state.name, e.reason) for e in outputs.events)
        request = outputs.request.value if outputs.request else ""
        verdicts, heading_deg = tuple(outputs.verdicts), outputs.heading_deg
        return cls(inputs, outputs.setpoint, request, events, verdicts, standing, heading_deg)

    def to_json(self, number: int) -> str:
        """Return the tick's record. Numbers count from zero, so that a gap shows."""
        inputs, vehicle = self.inputs, self.inputs.vehicle
        told = vehicle._asdict() | {"return_profile": vehicle.return_profile._asdict()}
        if told.pop("autopilot") != AutopilotTraits():
            told["autopilot"] = vehicle.autopilot._asdict()
        standing = self.standing._asdict()
        if unserved := standing.pop("unserved"):
            standing["unserved"] = dict(unserved)
        if not standing["located"]:
            del standing["located"]
        optional = {
            "readings": [reading._asdict() for reading in inputs.readings],
            "command": inputs.command and inputs.command.value,
            "fixes": [fix._asdict() for fix in inputs.fixes],
            "geofence": inputs.geofence and _by_name(inputs.geofence),
            "resume": inputs.resume and _by_name(inputs.resume),
            "setpoint": self.setpoint and self.setpoint._asdict(),
            "request": self.request,
            "events": [event._asdict() for event in self.events],
            "verdicts": [verdict._asdict() for verdict in self.verdicts],
        }
        return _dumps(
            {
                "number": number,
                "time_s": inputs.time_s,
                "plans_ready": inputs.plans_ready,
                "vehicle": told,
                **{name: value for name, value in optional.items() if value},
                **({} if self.heading_deg is None else {"heading_deg": self.heading_deg}),
                "standing": standing,
            }
        )


def end_json(tick_count: int) -> str:
    """Return the record that marks a recording as whole. If the sortie resumes, more follows."""
    return _dumps({"ticks": tick_count})


def _by_name(value: Any) -> Any:  # noqa: ANN401
    if isinstance(value, (Carryover, Geofence, Zone)):
        return {name: _by_name(item) for name, item in value._asdict().items()}
    return list(map(_by_name, value)) if isinstance(value, tuple) else value


# A numpy scalar from a strategy is written as the plain number that it is.
_dumps = json.JSONEncoder(separators=(",", ":"), default=lambda scalar: scalar.item()).encode
