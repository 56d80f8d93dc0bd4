"""Names the PX4 parameters that would endanger a sortie. We read them and never write them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from los_relay_search.mission.settings import Settings

_HOLD, _RETURN = 5, 3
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
    "COM_OF_LOSS_T": _Rule(
        lambda value, _: 1 <= value <= 2,
        "the node counts on a failsafe a second after its last setpoint; set 1",
    ),
    "COM_LOW_BAT_ACT": _Rule(
        lambda value, _: value != 0,
        "PX4 will only warn of an empty battery; set 3 (Return, then Land)",
    ),
    "RTL_RETURN_ALT": _Rule(
        lambda value, settings: value >= settings.min_altitude_m,
        "a return may fly among the roofs; set at least min_altitude_m",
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


def dangers(parameters: Mapping[str, float], settings: Settings) -> Iterator[str]:
    """Yield one line for each parameter that is unsafe, or that PX4 did not give."""
    for name, rule in _RULES.items():
        if name not in parameters:
            yield f"PX4 did not give {name}; check it by hand"
        # Parameters are 32-bit floats, so PX4's 1.2 is a hair off ours.
        elif not rule.is_safe(round(parameters[name], 4), settings):
            yield f"{name} is {parameters[name]:g}: {rule.danger}"
