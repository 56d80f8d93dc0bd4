"""The PX4 parameters that we read: to audit them, and to know how it would come home."""

import itertools
import math
import struct
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot import audit, geofence
from los_relay_search.mission.signals import ReturnProfile

_TRIES, _OPTIONAL_TRIES = 5, 2
_REREAD_PER_S = 3
# Each field's parameter, its scale, and the least value that PX4 can fly by.
_RETURN_PROFILE = {
    "altitude_m": ("RTL_RETURN_ALT", 1, 0.0),
    "cruise_m_s": ("MPC_XY_CRUISE", 1, 0.1),
    "climb_m_s": ("MPC_Z_V_AUTO_UP", 1, 0.1),
    "descent_m_s": ("MPC_Z_V_AUTO_DN", 1, 0.1),
    "wait_s": ("RTL_LAND_DELAY", 1, 0.0),
    "slow_under_m": ("MPC_LAND_ALT1", 1, 0.0),
    "landing_m_s": ("MPC_LAND_SPEED", 1, 0.1),
    "tilt_deg": ("MPC_TILTMAX_AIR", 1, 1.0),
    "critical_percent": ("BAT_CRIT_THR", 100, 0.0),
    "warning_percent": ("BAT_LOW_THR", 100, 0.0),
}
_NAMES = tuple(dict.fromkeys([*audit.PARAMETERS, *(row[0] for row in _RETURN_PROFILE.values())]))
_OPTIONAL = (*geofence.PARAMETERS, *audit.OPTIONAL_PARAMETERS)  # Not every build has them.


class Parameters:
    """Asks for them all at first, and then for a few in turn, so that a change is noticed.

    Attributes:
        values: Every value heard, by name.
        return_profile: What they say of a Return.
    """

    def __init__(self) -> None:
        self.values: dict[str, float] = {}
        self.return_profile = ReturnProfile()
        self._tries = 0
        self._in_turn = itertools.cycle((*_NAMES, *_OPTIONAL))

    @property
    def are_read(self) -> bool:
        """Whether PX4 has given them, or has had time enough to."""
        return self._tries >= _TRIES or not self._missing()

    def to_ask(self) -> list[str]:
        """Return the names to ask for this second."""
        is_first, self._tries = not self.are_read or self._tries < _OPTIONAL_TRIES, self._tries + 1
        if is_first:
            return [*self._missing(), *(name for name in _OPTIONAL if name not in self.values)]
        present = (name for name in self._in_turn if not self._is_absent(name))
        return list(itertools.islice(present, _REREAD_PER_S))

    def take(self, message: Any) -> None:  # noqa: ANN401
        """Take a PARAM_VALUE."""
        value = message.param_value
        if message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack("<i", struct.pack("<f", value))  # PX4 sends the raw bytes.
        if not math.isfinite(value):
            return
        self.values[message.param_id] = value
        numbers: dict[str, Any] = {
            field: max(round(self.values[name] * scale, 3), least)
            for field, (name, scale, least) in _RETURN_PROFILE.items()
            if name in self.values
        }
        self.return_profile = ReturnProfile(**numbers)

    def _missing(self) -> list[str]:
        return [name for name in _NAMES if not (name in self.values or self._is_superseded(name))]

    def _is_absent(self, name: str) -> bool:
        is_not_built_in = name in audit.OPTIONAL_PARAMETERS and name not in self.values
        return is_not_built_in or self._is_superseded(name)

    def _is_superseded(self, name: str) -> bool:
        return audit.OTHER_NAME.get(name) in self.values
