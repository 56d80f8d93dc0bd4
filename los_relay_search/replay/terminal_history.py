"""Where one terminal stood and when it moved, worked out from its fixes after the flight."""

import itertools
import math
from array import array
from functools import cached_property
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.terminal_track import TerminalTrack
from los_relay_search.link.terminals import TERMINAL_MOVED_M

_NEAR_M = 6.0
_LAST_REST_S = 15.0  # At the end of a record, so long near one place is a rest.
_STRIDE_M = 5.0  # Shorter steps would add the receiver's wander to a path's length.


class Stay(NamedTuple):
    """A time that a terminal spent in one place. Either end may be infinite."""

    from_s: float
    until_s: float
    place_enu_m: Vec3


class Move(NamedTuple):
    """A time between stays, which lasts for ever if the record ends first.

    Attributes:
        path: Rows of time, east, north and up.
    """

    from_s: float
    until_s: float
    path: Floats

    @property
    def length_m(self) -> float:
        """How far it went."""
        return float(np.linalg.norm(np.diff(self.path[:, 1:], axis=0), axis=1).sum())


class TerminalHistory:
    """Add every fix, and keep `ended_s` up to date, before reading anything."""

    def __init__(self, place_enu_m: Vec3 | None) -> None:
        """The place is that of the settings, if they have one."""
        self.ended_s = -math.inf
        self._numbers = array("d", (-math.inf, *place_enu_m) if place_enu_m else ())

    def add(self, time_s: float, fix_enu_m: Vec3) -> None:
        """Take in a fix."""
        self._numbers.extend((time_s, *fix_enu_m))

    @cached_property
    def stays(self) -> list[Stay]:
        """In order of time. There are none if it never had a position."""
        times_s, stays = self._fixes[:, 0].tolist(), []
        for first, last in self._rests():
            is_set_only = times_s[last] == -math.inf
            until_s = math.inf if last == len(times_s) - 1 else times_s[last + is_set_only]
            fixes = self._fixes[first : last + 1]
            fixes = fixes if is_set_only else fixes[np.isfinite(fixes[:, 0])]
            stays.append(Stay(times_s[first], until_s, Vec3.of(np.median(fixes[:, 1:], axis=0))))
        return stays

    @cached_property
    def moves(self) -> list[Move]:
        """In order of time."""
        moves, fixes = [], self._fixes
        for left, reached in itertools.zip_longest(self.stays, self.stays[1:]):
            if math.isfinite(from_s := left.until_s):
                until_s, rows = (
                    reached.from_s if reached else math.inf,
                    [(from_s, *left.place_enu_m)],
                )
                for row in fixes[(fixes[:, 0] >= from_s) & (fixes[:, 0] < until_s)].tolist():
                    if math.dist(row[1:], rows[-1][1:]) >= _STRIDE_M:
                        rows.append(row)
                rows.append((until_s, *reached.place_enu_m) if reached else fixes[-1].tolist())
                moves.append(Move(from_s, until_s, np.array(rows)))
        return moves

    def last_stay(self, time_s: float) -> Stay | None:
        """Return the stay that it was in at a time, or else the one that it had left."""
        return next((stay for stay in reversed(self.stays) if stay.from_s <= time_s), None)

    def places_enu_m(self, times_s: Floats) -> Floats:
        """Return where it was at each time: on the move its newest fix, and NaN before any."""
        fixes_m = np.vstack([np.full(3, math.nan), self._fixes[:, 1:]])
        places_m: Floats = fixes_m[np.searchsorted(self._fixes[:, 0], times_s, "right")]
        for from_s, until_s, place_m in self.stays:
            places_m[(times_s >= from_s) & (times_s <= until_s)] = place_m
        return places_m

    @property
    def _fixes(self) -> Floats:
        return np.frombuffer(self._numbers).reshape(-1, 4)

    def _rests(self) -> list[tuple[int, int]]:
        """Return the first and the last row of each stay, told from wander as in flight."""
        if not (fixes := self._fixes.tolist()):
            return []
        terminal_track, rests, has_left = TerminalTrack(Vec3(*fixes[0][1:])), [(0, 0)], False
        next_s = [*(fix[0] for fix in fixes[2:]), self.ended_s]
        for row, (time_s, *fix_m) in enumerate(fixes[1:], 1):
            terminal_track.take(Vec3(*fix_m))
            terminal_track.advance(time_s)
            terminal_track.advance(next_s[row - 1])  # A fix holds until the next.
            if terminal_track.now.is_moving and not has_left:
                rests[-1], has_left = self._without_first_steps(*rests[-1]), True
            elif not (terminal_track.now.is_moving or terminal_track.is_stirring):
                first = self._arrival(rests[-1][1], row) if has_left else rests.pop()[0]
                rests.append((first, row))
                has_left = False
        (first, last), end = rests[-1], len(fixes) - 1
        arrival = self._arrival(last, end) if last < end else end
        has_settled = self.ended_s - fixes[arrival][0] >= _LAST_REST_S
        is_away = math.dist(fixes[last][1:], fixes[end][1:]) > TERMINAL_MOVED_M
        if not (has_left or (is_away and has_settled)):
            rests[-1] = first, end
        elif has_settled:
            rests.append((arrival, end))
        return rests

    def _without_first_steps(self, first: int, last: int) -> tuple[int, int]:
        """Cut from a rest the fixes that lead away, though they are still near."""
        places_m = self._fixes[first : last + 1, 1:]
        away_m = np.linalg.norm(places_m - np.median(places_m, axis=0), axis=1)
        return first, first + int(
            np.flatnonzero(np.diff(away_m, prepend=-math.inf) <= 0).max(initial=0)
        )

    def _arrival(self, left: int, row: int) -> int:
        """Return the row, after `left`, at which it came to where it is at `row`."""
        places_m = self._fixes[left + 1 : row + 1, 1:]
        away_m = np.linalg.norm(places_m - places_m[-1], axis=1)
        near = int(np.flatnonzero(away_m > _NEAR_M).max(initial=-1)) + 1
        return left + 1 + near + int((np.diff(away_m[near:], append=math.inf) >= 0).argmax())
