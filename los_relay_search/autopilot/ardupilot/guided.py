"""Tells who steers in GUIDED, which is ArduPilot's one mode for setpoints, holds and Go-tos.

Its mode stays the same when an operator gives a Go-to, and only its target shows that. So the
mission is told of three modes, and takes a Go-to for the takeover that it is.
"""

import math
from collections import deque

from los_relay_search.geometry.vector import Vec3

SETPOINTS, OUR_HOLD, GO_TO = "GUIDED", "GUIDED_HOLD", "GUIDED_GO_TO"

_SAME_M = 0.5  # A target comes back rounded to centimetres.
_ASKED = 3  # Reports of the last targets may still be on their way.


class Guided:
    """Takes the heartbeats, the reports of the target, and what the node itself does.

    Attributes:
        steered_by: One of the three modes, as last reported; nothing outside GUIDED.
        go_to_enu_m: The place of somebody else's Go-to.
        was_overwritten: Whether something of ours has crossed that Go-to, and replaced it.
        go_tos: How often somebody else has given one.
        is_left_to_us: Whether the aircraft may be hovering with nobody but the node to mind it.
            A new node must think so, as it may follow one that died in flight.
        is_asked_for: Whether the node has asked for GUIDED, and has yet to hear what came of it.
        is_taking_off: Whether the target is that of our own take-off.
    """

    def __init__(self) -> None:
        self.steered_by, self.go_tos = "", 0
        self.go_to_enu_m: Vec3 | None = None
        self.was_overwritten = self.is_taking_off = self._is_claimed = self._has_moved = False
        self.is_left_to_us, self.is_asked_for, self._is_guided = True, False, False
        self._asked_m: deque[Vec3] = deque(maxlen=_ASKED)

    def take_heartbeat(self, *, is_guided: bool, is_armed: bool) -> None:
        """Count a Go-to only now: other modes have targets too, and may be told of later."""
        was_guided, self._is_guided = self._is_guided, is_guided
        if not (is_guided and was_guided):
            self.steered_by, self.go_to_enu_m = "", None
            self.was_overwritten = self.is_taking_off = self._is_claimed = self._has_moved = False
            self._asked_m.clear()
        self.go_tos += self._has_moved
        self.is_left_to_us |= self.is_asked_for
        self.is_left_to_us &= is_guided and is_armed and not self._has_moved
        self.is_asked_for &= not is_guided
        self._has_moved = False

    def take_echo(self, *, has_velocity: bool) -> None:
        """Take a report of the local target, which comes in GUIDED alone."""
        if not has_velocity:
            if not (self.steered_by or self.is_taking_off):
                self.steered_by = GO_TO  # Or somebody's take-off, which has no other report.
        elif self.steered_by == GO_TO and not self._is_claimed:
            self.was_overwritten = self.go_to_enu_m is not None
        else:
            self.steered_by, self.go_to_enu_m = SETPOINTS, None
            self.was_overwritten = self.is_taking_off = self._is_claimed = False

    def take_target(self, target_m: Vec3) -> None:
        """Take a report of a place that it flies to by itself."""
        is_theirs = self.go_to_enu_m and math.dist(target_m, self.go_to_enu_m) < _SAME_M
        if is_theirs:
            self.was_overwritten = False
        elif all(math.dist(target_m, asked_m) >= _SAME_M for asked_m in self._asked_m):
            # The first that is seen of GUIDED may be the hold of a node that has died.
            self._has_moved |= self.steered_by in (SETPOINTS, OUR_HOLD) or bool(self.go_to_enu_m)
            self.steered_by, self.go_to_enu_m = GO_TO, target_m
            self.was_overwritten = self.is_taking_off = self._is_claimed = False
        elif self.steered_by == GO_TO:
            self.was_overwritten = not self._is_claimed
        else:
            self.steered_by, self.is_taking_off = OUR_HOLD, False

    def expect(self, place_m: Vec3) -> None:
        """Note where the node is sending it."""
        self._asked_m.append(place_m)

    def claim(self) -> None:
        """Note that the operator has started a sortie, which replaces any Go-to of theirs."""
        self._is_claimed, self.was_overwritten = True, False
