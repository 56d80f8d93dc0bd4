"""What a reader is asked for and what it finds, before any of it is a building."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.world.tags import Attributes as Attributes  # noqa: PLC0414
from los_relay_search.world.tags import flattened, plain_name

MAX_FILE_BYTES = 200_000_000
MAX_TABLE_BYTES = 1_000_000_000  # Tables are mostly padding.
MAX_SHAPES = 300_000
MAX_FEATURES = 1_500_000
MAX_CORNERS = 10_000_000
MAX_SPAN_M = 40_000.0
DEFAULT_HEIGHT_M = 10.0
OSM_CREDIT = "\N{COPYRIGHT SIGN} OpenStreetMap contributors, ODbL"
CROP_ADVICE = "crop it with los-relay world export --centre LAT,LON --radius M"

# Why a feature is dropped.
CUT_OFF = "cut off by the edge of the extract"
NOT_A_BUILDING = "not tagged as a building"
DELETED, GONE, UNDERGROUND = "deleted", "demolished or not yet built", "underground"
GROUND = "terrain, road or water"
REPLACED = "an outline replaced by its parts"
HARMLESS = frozenset({"", DELETED, GONE, UNDERGROUND, GROUND, REPLACED})  # Nothing to fly into.

_BUILDING_LAYER = re.compile(
    "build|b[aâ]timent|geb[aä]e?ude|edifici|pand|^multipolygons$", re.IGNORECASE
)
_DEGREE_M = 110_000.0  # A little short, so that boxes come out a little large.
_LARGEST_BUILDING_M = 1000.0
_CUT_ADVICE = "cut it down first, with osmium extract or ogr2ogr -spat"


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
    north_first: bool | None = None  # None leaves the axis order to the file.


@dataclass
class RawCity:
    """Shapes and their attributes.

    The shapes are in `frame` if there is one, else in `crs`, else in longitude and latitude.
    A shape that could not be read is None. `cut_off` numbers those with corners missing, and
    `left_out` gives a reason for each that the reader knows is no building. `incomplete` holds the
    signs that the file is only part of a download, and `cautions` whole warnings to pass on.
    """

    shapes: list[shapely.Geometry | None] = field(default_factory=list)
    attributes: list[Attributes] = field(default_factory=list)
    cut_off: list[int] = field(default_factory=list)
    crs: str | None = None
    frame: LocalFrame | None = None
    credit: str = ""
    left_out: dict[int, str] = field(default_factory=dict)
    incomplete: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    follows_crs_axes: bool = False  # Most formats put east first, whatever the system says.
    feet_m: dict[int, float] = field(default_factory=dict)  # Elevations that no shape carries.

    def add(
        self, shape: shapely.Geometry | None, attributes: Attributes, left_out: str = ""
    ) -> None:
        """Add one feature. Its keys are kept in lower case, and its empty values not at all."""
        if len(self.shapes) >= MAX_FEATURES:
            raise InputError(
                f"the city is over the limit of {MAX_FEATURES:,} features; {_CUT_ADVICE}"
            )
        if left_out:
            self.left_out[len(self.shapes)] = left_out
        self.shapes.append(shape)
        self.attributes.append(flattened(attributes))

    def note_remark(self, remark: object) -> None:
        """Note the remark with which Overpass ends an answer that it could not finish."""
        if isinstance(remark, str) and remark.strip():
            self.incomplete.append(f"the server says {plain_name(remark)[:120]!r}")


@dataclass
class LoadReport:
    """What loading had to do to a file, as counts by reason, and what to warn its user of.

    `cautions` are those of the warnings that hold for an export too, without the file's name.
    """

    repaired: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    filled_in: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def check_count(count: int, path: Path) -> None:
    """Refuse a file with too many shapes."""
    if count > MAX_SHAPES:
        raise InputError(f"{path} is over the limit of {MAX_SHAPES:,} buildings; {CROP_ADVICE}")


def check_limit(count: int, limit: int, things: str, path: Path) -> None:
    """Refuse a file with too many of something."""
    if count > limit:
        raise InputError(f"{path} is over the limit of {limit:,} {things}; {_CUT_ADVICE}")


def check_unpacked(size_bytes: int, limit_bytes: int, path: Path) -> None:
    """Refuse a file that swells too far."""
    if size_bytes > limit_bytes:
        raise InputError(
            f"{path} is over the limit of {limit_bytes / 1e6:,.0f} MB when unpacked; {_CUT_ADVICE}"
        )


def choose_layer(names: list[str], wanted: str | None, path: Path) -> str:
    """Choose among a file's layers or a zip's files: the wanted one, or that of buildings."""
    if wanted:
        spellings = {name: PurePosixPath(name.lower()) for name in names}
        chosen = [name for name in names if name.lower() == wanted.lower()] or [
            name for name, one in spellings.items() if wanted.lower() in {one.name, one.stem}
        ]
    elif len(chosen := names) > 1:
        chosen = [name for name in names if _BUILDING_LAYER.search(name.rpartition("/")[2])]
    if len(chosen) != 1:
        listed = plain_name(", ".join(names))
        raise InputError(f"{path} has the layers {listed}; choose one with --layer")
    return chosen[0]


def lower_keys(value: object) -> dict[str, Any]:
    """Return a JSON object with its keys in lower case. Anything else is an empty one."""
    return {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}
