"""The positions of terminals that are MAVLink systems themselves: a rover, a boat, a tracker."""

from collections.abc import Mapping
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.mission.signals import TerminalFix


class OtherSystems:
    """Takes each one's fused position, or its GPS's if it sends no other."""

    def __init__(self, terminal_of_system: Mapping[int, int]) -> None:
        self.terminal_of_system = terminal_of_system
        self._fixes: dict[int, TerminalFix] = {}
        self._fusing: set[int] = set()

    def take(self, message: Any) -> None:  # noqa: ANN401
        """Look at one message."""
        kind, terminal = message.get_type(), self.terminal_of_system.get(message.get_srcSystem())
        if terminal is None:
            return
        if kind == "GLOBAL_POSITION_INT":
            self._fusing.add(terminal)
        elif (
            kind != "GPS_RAW_INT"
            or terminal in self._fusing
            or message.fix_type < mavlink.GPS_FIX_TYPE_2D_FIX
        ):
            return
        if message.lat or message.lon:  # Autopilots send zeros until they have a position.
            self._fixes[terminal] = TerminalFix(terminal, message.lat / 1e7, message.lon / 1e7)

    def take_fixes(self) -> tuple[TerminalFix, ...]:
        """Hand over each terminal's newest fix, if it has had one since the last call."""
        fixes, self._fixes = tuple(self._fixes.values()), {}
        return fixes
