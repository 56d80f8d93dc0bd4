"""Keeps a single stray fix from moving a terminal."""

import math

from los_relay_search.geometry.frames import GeoPoint, ground_distance_m

# Tune with: docs/tuning.md, "following".

_EXPECTED_WITHIN_M = 3.0  # A fix this near where it was expected is taken at once.
# The same numbers within this time are one fix: autopilots repeat a slow receiver's.
_REPEAT_S = 0.9


class FixFilter:
    """One terminal's fixes. A surprising one counts only once the next bears it out."""

    def __init__(self, place: GeoPoint | None) -> None:
        """With no place from the settings, the first fix gives it one."""
        self._place = GeoPoint(place.lat_deg, place.lon_deg) if place else None
        self._last_two = (self._place, self._place) if self._place else None
        self._last_s = -math.inf

    def take(self, time_s: float, fix: GeoPoint) -> GeoPoint | None:
        """Return the fix to go by, which is this one or the one before; or none."""
        place = self._place or fix
        older, old = self._last_two or (fix, fix)
        if fix == old and 0 <= time_s - self._last_s < _REPEAT_S:
            return fix if fix == place else None
        self._last_two, self._last_s = (old, fix), time_s
        onward = GeoPoint(2 * old.lat_deg - older.lat_deg, 2 * old.lon_deg - older.lon_deg)
        if min(ground_distance_m(fix, at) for at in (place, onward)) > _EXPECTED_WITHIN_M:
            # The median of three: a stray never lies between the other two.
            three = fix, old, older
            fix = min(three, key=lambda each: sum(ground_distance_m(each, at) for at in three))
            if fix not in self._last_two or fix == place:
                return None
        self._place = fix
        return fix
