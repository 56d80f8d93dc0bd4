"""Finds a building's height among its attributes, however its publisher wrote it."""

import difflib
import math
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from los_relay_search.errors import InputError
from los_relay_search.world.city import STOREY_M, HeightFrom
from los_relay_search.world.raw_city import ReadOptions
from los_relay_search.world.tags import Attributes, plain_name

FOOT_M = 0.3048
MAX_HEIGHT_M = 1000.0  # Anything more is a code for "unknown", such as 9999.
_LEAST_M = 0.001  # Anything less would be rounded to no height at all.

# Keys are compared by their letters alone: "Building:Height" is "buildingheight".
_METRE_KEYS = (
    *("height", "heightm", "buildingheight", "bldgheight", "measuredheight", "renderheight"),
    *("estheight", "hauteur", "hoehe", "höhe", "hoogte", "altura", "altezza", "towerheight"),
    "seamarklandmarkheight",
)
_FOOT_KEYS = ("heightft", "heightfeet", "heightroof")  # New York publishes the last in feet.
_STOREY_KEYS = (
    *("buildinglevels", "levels", "storeys", "stories", "floors", "numfloors"),
    *("storeysaboveground", "nbetages", "nombredetages"),
)
# What marks an OpenStreetMap element as having a height, whatever else it is.
OSM_HEIGHT_KEYS = frozenset(
    {"height", "est_height", "building:height", "building:levels", "height:hub", "tower:height"}
    | {"seamark:landmark:height"}
)
_SHAPEFILE_KEY_LENGTH = 10
_UNITS_M = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "'", "\N{PRIME}"), FOOT_M),
    "cm": 0.01,
}
_NUMBER = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?"
_LENGTH = re.compile(
    rf"(?:[~+]|ca?\.?|approx\.?)? ?(?:(?P<least>{_NUMBER}) ?[-\N{{EN DASH}}] ?)?(?P<most>{_NUMBER})"
    rf" ?(?P<unit>[a-z'\N{{PRIME}}]*)\.? ?(?:(?P<inches>{_NUMBER}) ?(?:\"|''|in))?"
)
_THOUSANDS = re.compile(r"^(\d),(\d{3}(?:\.\d+)?)$")


def parse_length_m(value: object, unit_m: float = 1.0) -> float | None:
    """Read 12, "12 m", "12,5", "40 ft", or feet and inches. Of "237;16", take the greater."""
    if isinstance(value, str):
        lengths_m = [_parse_one(" ".join(part.split()), unit_m) for part in value.split(";")]
    elif isinstance(value, int | float) and not isinstance(value, bool) and value < 1e9:
        lengths_m = [max(value, 0) * unit_m]
    else:
        return None
    return max((length for length in lengths_m if _LEAST_M <= length <= MAX_HEIGHT_M), default=None)


def _parse_one(text: str, unit_m: float) -> float:
    match = _LENGTH.fullmatch(text.lower()) if len(text) < 50 else None
    if not match or (match["unit"] and match["unit"] not in _UNITS_M):
        return math.nan
    unit_m = _UNITS_M.get(match["unit"], unit_m)
    numbers = [match[name] or "0" for name in ("least", "most", "inches")]
    if unit_m == FOOT_M:  # "1,250 ft" is a tower, while "1,250 m" can only be a wall.
        numbers = [_THOUSANDS.sub(r"\1\2", number) for number in numbers]
    least, most, inches = (float(number.replace(",", ".")) for number in numbers)
    return max(least, most) * unit_m + inches * FOOT_M / 12


class HeightReader:
    """Reads heights from the keys that one file uses."""

    def __init__(self, attributes: list[Attributes], options: ReadOptions, path: Path) -> None:
        keys = sorted(set[str]().union(*attributes))
        unit_m = FOOT_M if options.heights_in_feet else 1.0
        self._units_m = dict.fromkeys(_matching(_METRE_KEYS, keys), unit_m)
        self._units_m |= dict.fromkeys(_matching(_FOOT_KEYS, keys), FOOT_M)
        self._storey_keys = _matching(_STOREY_KEYS, keys)
        self._roof_keys = _matching(("roofheight",), keys)
        if options.height_key:
            asked = options.height_key.strip().lower()
            key = asked if asked in keys else asked[:_SHAPEFILE_KEY_LENGTH]
            if key not in keys:
                likely = difflib.get_close_matches(asked, keys) or keys[:12]
                cure = (
                    f"try {plain_name(', '.join(likely))}" if likely else "leave out --height-key"
                )
                raise InputError(f"no building in {path} has {options.height_key!r}; {cure}")
            is_in_feet = re.search(r"[\W_](?:ft|feet)$", asked)
            self._units_m = {key: FOOT_M if is_in_feet else self._units_m.get(key, unit_m)}

    def has_bare_metres(self, attributes: Attributes) -> bool:
        """Tell whether a height is taken for metres, though neither its key nor value says so."""
        return any(
            unit_m == 1 and isinstance(attributes.get(key), int | float) and key != "height_m"
            for key, unit_m in self._units_m.items()
        )

    def read(self, attributes: Attributes) -> tuple[float, HeightFrom]:
        """Return a height and its source. The height is NaN where the default is needed."""
        height_m, source = self._stated(attributes)
        if hub_m := parse_length_m(attributes.get("height:hub")):  # The blades reach higher.
            tip_m = hub_m + (parse_length_m(attributes.get("rotor:diameter")) or 0) / 2
            if not height_m >= tip_m:
                return min(tip_m, MAX_HEIGHT_M), HeightFrom.DATA
        return height_m, source

    def _stated(self, attributes: Attributes) -> tuple[float, HeightFrom]:
        for key, unit_m in self._units_m.items():
            if height_m := parse_length_m(attributes.get(key), unit_m):
                # Our own exports say which of their heights were filled in.
                earlier = attributes.get("height_from")
                # Feet seldom give whole metres, and nothing is known to less than 0.1 mm.
                return height_m if unit_m == 1 else round(height_m, 4), next(
                    (s for s in HeightFrom if s.value == earlier), HeightFrom.DATA
                )
        for key in self._storey_keys:
            if (storeys := parse_length_m(attributes.get(key))) and storeys <= 200:
                roof_storeys = parse_length_m(attributes.get("roof:levels")) or 0
                roofs_m = (parse_length_m(attributes.get(roof)) for roof in self._roof_keys)
                roof_m = next(filter(None, roofs_m), roof_storeys * STOREY_M)
                return round(min(storeys * STOREY_M + roof_m, MAX_HEIGHT_M), 3), HeightFrom.STOREYS
        return math.nan, HeightFrom.DEFAULT

    def why_missing(self, attributes: Attributes) -> str:
        """Say what is wrong with the height of a building that has no usable one."""
        stated = any(key in attributes for key in self._units_m)
        return "height zero, out of range or unreadable" if stated else "no height"


def says_height(keys: Iterable[str], options: ReadOptions) -> bool:
    """Tell whether any of some keys is one that heights are read from."""
    chosen = (options.height_key or "").strip().lower()
    return any(key == chosen or _is_height_key(key) for key in keys)


@lru_cache(maxsize=4096)
def _is_height_key(key: str) -> bool:
    return key in OSM_HEIGHT_KEYS or bool(_matching(_METRE_KEYS + _FOOT_KEYS + _STOREY_KEYS, [key]))


def _matching(wanted: tuple[str, ...], keys: list[str]) -> list[str]:
    """Return the keys that spell one of the wanted ones, in the order of those."""
    letters = {key: re.sub(r"[\W_]", "", key) for key in keys}
    whole = [key for name in wanted for key in keys if letters[key] == name]
    # A Shapefile keeps ten letters of a key, and so does every file that was made from one.
    cut = [key for key in keys if len(key) == _SHAPEFILE_KEY_LENGTH and len(letters[key]) > 7]
    cut = [key for key in cut if key[-1].isalnum()]  # "nombre_de_" may count anything.
    return whole + [key for name in wanted for key in cut if name[:-1].startswith(letters[key])]
