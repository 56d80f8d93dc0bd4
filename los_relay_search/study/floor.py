"""The floor that a map demands, and which of the heights behind it were guessed."""

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import shapely

from los_relay_search.geometry.vector import Vec3
from los_relay_search.world.city import Building, City, HeightFrom

_GUESSES = {
    HeightFrom.STOREYS: "from its storeys",
    HeightFrom.OUTLINE: "from its outline",
    HeightFrom.DEFAULT: "by default",
}
_MOST_LISTED = 5
_NEAREST = 5  # The buildings whose feet give the ground at the take-off point.
_UNEVEN_M = 3.0  # Files are no more exact than this about where a building's foot is.


class MapFloor(NamedTuple):
    """The buildings under an area, tallest first.

    Attributes:
        city: The map.
        buildings: Those that the area touches.
        is_mapped: Whether the area lies inside the map's own bounds.
    """

    city: City
    buildings: list[Building]
    is_mapped: bool

    @classmethod
    def under(cls, city: City, area_enu_m: shapely.Geometry) -> "MapFloor":
        """Look under an area in the city's frame."""
        is_under = shapely.intersects(city.footprints_enu_m, area_enu_m)
        under = [each for each, is_in in zip(city.buildings, is_under, strict=True) if is_in]
        under.sort(key=lambda each: -each.height_m)
        return cls(city, under, shapely.box(*city.bounds_m).covers(area_enu_m))

    @property
    def height_m(self) -> int:
        """The first whole metre that is not under the tallest roof."""
        return math.ceil(self.buildings[0].height_m) if self.buildings else 0

    @property
    def guessed(self) -> list[Building]:
        """Those that the data gives no height for."""
        return [each for each in self.buildings if each.height_from in _GUESSES]

    def belying_roofs_m(self, take_off_m: Vec3) -> list[float]:
        """Return each roof's altitude by the file's own elevations, if those belie the floor."""
        placed = [each for each in self.city.buildings if each.elevation_m is not None]
        if self.city.ground or not placed:
            return []
        here = shapely.Point(take_off_m[:2])
        nearest = sorted(placed, key=lambda each: each.footprint_enu_m.distance(here))[:_NEAREST]
        ground_m = statistics.median(each.elevation_m or 0.0 for each in nearest)
        roofs_m = [
            each.elevation_m + each.height_m - ground_m
            for each in self.buildings
            if each.elevation_m is not None
        ]
        return roofs_m if max(roofs_m, default=0.0) > self.height_m + _UNEVEN_M else []

    def contradiction(self, take_off_m: Vec3) -> str:
        """Say how those elevations belie the floor, if they do."""
        if not (roofs_m := self.belying_roofs_m(take_off_m)):
            return ""
        return (
            "the ground is not level: by the file's own elevations,"
            f" {sum(roof_m > self.height_m for roof_m in roofs_m):,} of {len(self.buildings):,}"
            f" roofs are over a floor of {self.height_m} m, up to about {max(roofs_m):.0f} m above"
            " the take-off point; set terrain.file, or a floor above them all"
        )

    def lines(self) -> Iterator[str]:
        """Say it in words."""
        if not self.buildings:
            yield "The map has no building inside the fence."
            if self.city.ground:
                yield "Trees, masts and wires are not in the map, and the floor must clear them."
            return
        tallest = self._describe(self.buildings[0])
        yield f"The map demands a floor of {self.height_m} m, for {tallest}."
        counts = Counter(_GUESSES[each.height_from].replace("its ", "") for each in self.guessed)
        how = ", ".join(f"{count} {how}" for how, count in counts.most_common())
        yield (
            f"Heights were guessed for {len(self.guessed)} of the {len(self.buildings)} buildings"
            f" inside the fence{f': {how}. The tallest are' if how else '.'}"
        )
        yield from (f"  {self._describe(each)}" for each in self.guessed[:_MOST_LISTED])
        if not self.is_mapped:
            yield "The fence reaches past the map, and nothing is known of what stands there."
        rest = " and trees" if self.city.ground else ", trees and rising ground"
        yield f"Masts, cranes{rest} are not in the map."

    def _describe(self, building: Building) -> str:
        inside = building.footprint_enu_m.representative_point()
        lat_deg, lon_deg, _ = self.city.frame.to_geo(Vec3(inside.x, inside.y, 0.0))
        name = repr(building.name) if building.name else "a building"
        how = f" ({_GUESSES[building.height_from]})" if building.height_from in _GUESSES else ""
        return f"{name} of {building.height_m:g} m{how} at {lat_deg:.5f},{lon_deg:.5f}"
