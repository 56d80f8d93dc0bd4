"""Names the PX4 parameters that would endanger a sortie. We read them and never write them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from los_relay_search.mission.signals import Geofence
from los_relay_search.settings.schema import Settings

_HOLD, _RETURN = 5, 3
_BATTERY_ACTIONS_THAT_RETURN = (1, 3)
_OVERRIDE_IN_OFFBOARD = 2


class _Rule(NamedTuple):
    is_safe: Callable[[float, Settings], bool]
    danger: str


_RULES = {
    "COM_OBL_RC_ACT": _Rule(
        lambda value, _: value in (_HOLD, _RETURN),
        "if the node stops, the aircraft may come down on a roof; set 5 (Hold) or 3 (Return)",
    ),
    "COM_RC_OVERRIDE": _Rule(
        lambda value, _: bool(int(value) & _OVERRIDE_IN_OFFBOARD),
        "moving the sticks will not take over from the node; set 3",
    ),
    "MAN_OVERRIDE_SPD": _Rule(
        lambda value, _: value >= 0,
        "moving the sticks will not take over from the node; set 1",
    ),
    "COM_OF_LOSS_T": _Rule(
        lambda value, _: 1 <= value <= 2,
        "the node counts on a failsafe a second after its last setpoint; set 1",
    ),
    "COM_LOW_BAT_ACT": _Rule(
        lambda value, _: value in _BATTERY_ACTIONS_THAT_RETURN,
        "on a low battery PX4 will only warn, or land on the spot; set 3 (Return, then Land)",
    ),
    "RTL_RETURN_ALT": _Rule(
        # PX4 sets off as soon as it is within NAV_MC_ALT_RAD, 0.8 m, of that height.
        lambda value, settings: value >= settings.min_altitude_m + 0.8,
        "a return may fly among the roofs; set at least 1 m over min_altitude_m",
    ),
    "RTL_LAND_DELAY": _Rule(
        lambda value, _: value >= 0, "a return will hover over home and never land; set 0"
    ),
    "MPC_XY_VEL_MAX": _Rule(
        lambda value, settings: value >= settings.speeds.level_m_s,
        "the aircraft cannot keep up; lower speeds.level_m_s",
    ),
    "MPC_Z_VEL_MAX_UP": _Rule(
        lambda value, settings: value >= settings.speeds.climb_m_s,
        "the aircraft cannot keep up; lower speeds.climb_m_s",
    ),
    "MPC_Z_VEL_MAX_DN": _Rule(
        lambda value, settings: value >= settings.speeds.descent_m_s,
        "the aircraft cannot keep up; lower speeds.descent_m_s",
    ),
}
PARAMETERS = tuple(_RULES)
# PX4 has one or the other: 1.18 replaced the first by the second.
OTHER_NAME = {"COM_RC_OVERRIDE": "MAN_OVERRIDE_SPD", "MAN_OVERRIDE_SPD": "COM_RC_OVERRIDE"}
_INSTANCES = range(3)
# The values of MAV_n_MODE that a ground station's port or a companion's may have.
_MODES_THAT_MUST_FORWARD = (0, 1, 2, 7, 11, 13)
OPTIONAL_PARAMETERS = (
    "GF_PREDICT",
    *(f"MAV_{n}_{part}" for n in _INSTANCES for part in ("CONFIG", "MODE", "FORWARD")),
)


def dangers(parameters: Mapping[str, float], settings: Settings) -> Iterator[str]:
    """Yield one line for each parameter that is unsafe, or that PX4 did not give."""
    for name, rule in _RULES.items():
        if name not in parameters:
            if OTHER_NAME.get(name) not in parameters:
                yield f"PX4 did not give {name}; check it by hand"
        # Parameters are 32-bit floats, so PX4's 1.2 is a hair off ours.
        elif not rule.is_safe(round(parameters[name], 4), settings):
            yield f"{name} is {parameters[name]:g}: {rule.danger}"
    if (altitude_m := round(parameters.get("RTL_RETURN_ALT", 0), 4)) > settings.max_altitude_m:
        yield f"RTL_RETURN_ALT is {altitude_m:g}: a return will climb over max_altitude_m; lower it"


def geofence_dangers(parameters: Mapping[str, float], geofence: Geofence) -> Iterator[str]:
    """Yield what would trip PX4's geofence although the aircraft stays inside it."""
    if parameters.get("GF_PREDICT") and geofence != Geofence():
        yield "GF_PREDICT is 1: PX4 will stop an aircraft that only heads for its fence; set 0"


def missing_forwards(parameters: Mapping[str, float]) -> Iterator[str]:
    """Name each PX4 port that would keep a ground station and the node apart.

    PX4 forwards only from and to ports that have it on, and it is off by default on all but the
    first. It does not say which port is whose.
    """
    for n in _INSTANCES:
        is_used = parameters.get(f"MAV_{n}_CONFIG", 0) != 0
        is_ours = is_used and parameters.get(f"MAV_{n}_MODE", 0) in _MODES_THAT_MUST_FORWARD
        if is_ours and parameters.get(f"MAV_{n}_FORWARD") == 0:
            yield (
                f"MAV_{n}_FORWARD is 0: if the companion or the ground station is on that port,"
                " they cannot hear each other; set 1, and reboot PX4"
            )
