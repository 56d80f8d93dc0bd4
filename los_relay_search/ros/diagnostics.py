"""Standard diagnostics for each link, the autopilot, the battery, the search and the recording."""

import math
from collections.abc import Iterable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from los_relay_search.link.readings.health import LinkHealth
from los_relay_search.link.samples import Sight
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import ENDED, Outcome, State
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.recording.format import Standing
from los_relay_search.ros.status import advertise, header

_OK, _WARN, _ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_GOOD_OUTCOMES = (None, Outcome.RELAYING, Outcome.FINISHED)


class Diagnostics:
    """Publishes on /diagnostics, with the node's name before each status's own."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._publisher = advertise(node, DiagnosticArray, "/diagnostics", 10)

    def publish(self, statuses: Iterable[DiagnosticStatus]) -> None:
        """Publish one array."""
        array = DiagnosticArray(header=header(self._node), status=list(statuses))
        for status in array.status:
            status.hardware_id = self._node.get_name()
            status.name = f"{status.hardware_id}: {status.name}"
        self._publisher.publish(array)


def link_status(link: int, health: LinkHealth, sight: Sight, time_s: float) -> DiagnosticStatus:
    """Describe one link."""
    complaint = health.complaint(time_s)
    level = _ERROR if health.is_unknown(time_s) else _WARN if complaint else _OK
    values = {
        "topic": health.options.topic,
        "sight": sight.name.lower(),
        "snr_db": health.snr_db,
        "rate_hz": 0.0 if health.is_silent(time_s) else 1 / health.period_s,
    }
    # A graded level often has no verdict, and nothing is wrong with such a link.
    verdict = (
        f"{health.snr_db:.0f} dB, not judged" if sight is Sight.UNKNOWN else sight.name.lower()
    )
    return _status(f"link {link + 1}", level, complaint or verdict, values)


def autopilot_status(
    vehicle: Vehicle, faults: Sequence[str], dangers: Sequence[str]
) -> DiagnosticStatus:
    """Describe the autopilot. A fault stops a flight; a danger is an unsafe parameter."""
    level = _ERROR if faults else _WARN if dangers else _OK
    values = {
        "mode": vehicle.mode,
        "armed": vehicle.is_armed,
        "failsafe": vehicle.in_failsafe,
        "battery_percent": vehicle.battery_percent,
    }
    return _status("autopilot", level, "; ".join([*faults, *dangers]) or "connected", values)


def battery_status(energy: Energy, warnings: Sequence[str]) -> DiagnosticStatus:
    """Describe the energy budget."""
    battery, time_left_s = energy.battery, energy.time_left_s
    values = {
        "charge_percent": battery.charge_percent,
        "turn_percent": energy.turn_percent,
        "drain_percent_min": 60 * battery.drain_percent_s,
        "time_left_s": time_left_s,
    }
    usual = f"{time_left_s:.0f} s left" if math.isfinite(time_left_s) else "drain not yet known"
    return _status("battery", _WARN if warnings else _OK, "; ".join(warnings) or usual, values)


def search_status(
    supervisor: Supervisor, problems: Sequence[str], weakest_snr_db: float = math.nan
) -> DiagnosticStatus:
    """Describe the sortie, and what would stop another. The SNR is as measured."""
    mission, state = supervisor.mission, supervisor.state
    values = {"state": state.name, **(_sortie_values(mission, weakest_snr_db) if mission else {})}
    readiness = (
        "; ".join(problems) or f"ready to {'resume' if supervisor.would_resume else 'start'}"
    )
    if mission is None or state is State.WAITING:
        return _status("search", _WARN if problems else _OK, readiness, values)
    level = _WARN if state in (State.PAUSED, State.REGAINING) else _OK
    level = level if mission.outcome in _GOOD_OUTCOMES else _ERROR
    message = f"{state.name}: {supervisor.reason}"
    return _status(
        "search", level, f"{message}; {readiness}" if state in ENDED else message, values
    )


def _sortie_values(mission: Mission, weakest_snr_db: float) -> dict[str, object]:
    settings, standing = mission.settings, Standing.of(mission)
    values: dict[str, object] = {
        "phase": mission.phase,
        "strategy": settings.strategy,
        "path_m": mission.odometer.path_m,
        "time_s": mission.odometer.time_s,
        "sight": standing.sight,
    }
    if math.isfinite(best_m := standing.best_distance_m):
        values["best_distance_m"] = best_m
        values["gap_m"] = max(best_m - standing.least_distance_m, 0.0)
        values["weakest_snr_db"] = weakest_snr_db
        values["capacity_bit_s"] = settings.channel.shannon_bit_s(weakest_snr_db)
        values["harvested_w"] = settings.power_transfer.harvested_w(best_m)
    if math.isfinite(standing.best_snr_db):
        values["best_snr_db"] = standing.best_snr_db
    return values


def warnings_status(name: str, warnings: Sequence[str]) -> DiagnosticStatus:
    """Describe a part that has nothing to tell but warnings."""
    return _status(name, _WARN if warnings else _OK, "; ".join(warnings) or "no warning", {})


def part_status(name: str, problem: str) -> DiagnosticStatus:
    """Describe a part that either works or has one problem."""
    return _status(name, _ERROR if problem else _OK, problem or "working", {})


def _status(
    name: str, level: bytes, message: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    entries = [
        KeyValue(key=key, value=f"{value:.5g}" if isinstance(value, float) else str(value))
        for key, value in values.items()
    ]
    return DiagnosticStatus(level=level, name=name, message=message, values=entries)
