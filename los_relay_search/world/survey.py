"""What a reader is asked for and what it finds, before any of it is a building."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame

MAX_FILE_BYTES = 200_000_000
MAX_SHAPES = 300_000
MAX_SPAN_M = 40_000.0
DEFAULT_HEIGHT_M = 10.0
OSM_CREDIT = "\N{COPYRIGHT SIGN} OpenStreetMap contributors, ODbL"
CROP_ADVICE = "crop it with los-relay world export --centre LAT,LON --radius M"

_DEGREE_M = 110_000.0  # A little short, so that boxes come out a little large.
_LARGEST_BUILDING_M = 1000.0

Attributes = dict[str, Any]


@dataclass(frozen=True)
class Crop:
    """Keep, whole, the buildings that reach into a circle."""

    lat_deg: float
    lon_deg: float
    radius_m: float

    @property
    def box_deg(self) -> tuple[float, float, float, float]:
        """West, south, east and north of a box that holds every corner of those buildings."""
        lat_reach_deg = (self.radius_m + _LARGEST_BUILDING_M) / _DEGREE_M
        lon_reach_deg = lat_reach_deg / math.cos(math.radians(self.lat_deg))
        west, east = self.lon_deg - lon_reach_deg, self.lon_deg + lon_reach_deg
        if west < -180 or east > 180:
            west, east = -180, 180
        return west, self.lat_deg - lat_reach_deg, east, self.lat_deg + lat_reach_deg


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file that does not say everything itself."""

    crop: Crop | None = None
    crs: str | None = None
    layer: str | None = None
    height_key: str | None = None
    heights_in_feet: bool = False
    default_height_m: float = DEFAULT_HEIGHT_M


@dataclass
class Survey:
    """Shapes and their attributes.

    The shapes are in `frame` if there is one, else in `crs`, else in longitude and latitude.
    A shape that could not be read is None. `cut_off` numbers those with corners missing.
    """

    shapes: list[shapely.Geometry | None] = field(default_factory=list)
    attributes: list[Attributes] = field(default_factory=list)
    cut_off: list[int] = field(default_factory=list)
    crs: str | None = None
    frame: LocalFrame | None = None
    credit: str = ""

    def add(self, shape: shapely.Geometry | None, attributes: Attributes) -> None:
        """Add one feature. Its keys are kept in lower case, and its empty values not at all."""
        self.shapes.append(shape)
        self.attributes.append(
            {
                key.strip().lower(): value
                for key, value in attributes.items()
                if value not in (None, "") and not (isinstance(value, float) and math.isnan(value))
            }
        )


@dataclass
class LoadReport:
    """What loading had to do to a file, as counts by reason, and what to warn its user of."""

    repaired: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    filled_in: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)


def check_count(count: int, path: Path) -> None:
    """Refuse a file with too many shapes."""
    if count > MAX_SHAPES:
        raise InputError(f"{path} is over the limit of {MAX_SHAPES:,} buildings; {CROP_ADVICE}")
