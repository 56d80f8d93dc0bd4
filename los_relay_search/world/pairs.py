"""Pairs and groups of terminals: read from a CSV file, or drawn at random in a city."""

import csv
import io
import logging
import math
import re
import string
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Floats
from los_relay_search.settings.schema import MOST_TERMINALS
from los_relay_search.textfile import read_text
from los_relay_search.world.city import City
from los_relay_search.world.projection import to_lon_lat

SEPARATION_M = (50.0, 250.0)
WALL_DISTANCE_M = (2.0, 25.0)
MOST_GROUPS = 100_000

_LOG = logging.getLogger(__name__)
_LIMIT_BYTES = 50_000_000
_RANGES = {"lat": (-90, 90), "lon": (-180, 180), "min_altitude_m": (0, 10_000)}
_COLUMNS = ("pair", "lat1", "lon1", "lat2", "lon2", "min_altitude_m")
_PLACE_COLUMNS = tuple((f"lat{n}", f"lon{n}") for n in range(1, MOST_TERMINALS + 1))
_LIKE_A_PLACE = re.compile(
    r"(?=.*(?<![a-z])(?:lat(?:itude)?|lon(?:g|gitude)?|lng)(?![a-z]))\D*(\d{1,3}).*"
)
_TITLE_LINES = 20
_BATCH = 512  # Fixed, so that the first pairs do not depend on how many are wanted.
_EMPTY_BATCHES = 200


@dataclass(frozen=True)
class Pair:
    """Two terminals, and the floor for a flight between them."""

    name: str
    terminal_1: GeoPoint
    terminal_2: GeoPoint
    min_altitude_m: float


@dataclass(frozen=True)
class Group:
    """One to eight terminals, and the floor for a flight among them."""

    name: str
    terminals: tuple[GeoPoint, ...]
    min_altitude_m: float

    def as_pair(self) -> Pair:
        """Return it as a pair. It must have two terminals."""
        first, second = self.terminals
        return Pair(self.name, first, second, self.min_altitude_m)


def read_pairs(path: str | Path) -> list[Pair]:
    """Read the columns pair, lat1, lon1, lat2, lon2 and min_altitude_m, and ignore any others."""
    return [_group(cells, 2, place).as_pair() for place, cells in _named_rows(Path(path))]


def read_groups(path: str | Path) -> list[Group]:
    """Read a pair file with any of lat3 to lon8 too. A smaller group leaves its cells empty."""
    groups, filled = [], set[str]()
    for place, cells in _named_rows(Path(path), are_groups=True):
        filled.update(filter(cells.get, cells))
        given = (n for n, columns in enumerate(_PLACE_COLUMNS, 1) if any(map(cells.get, columns)))
        groups.append(_group(cells, max(given, default=1), place))
    if unread := sorted(filled.difference(_COLUMNS, *_PLACE_COLUMNS)):
        _LOG.warning("warning: %s has columns that are not read: %.200s", path, unread)
    return groups


def draw_pairs(city: City, count: int, seed: int) -> list[Pair]:
    """Draw pairs on open ground, 50 to 250 m apart and 2 to 25 m from a wall."""
    random = np.random.default_rng(seed)
    floor_m = float(math.ceil(city.max_height_m))
    pairs: list[Pair] = []
    batches = 0
    while len(pairs) < count:
        batches += 1
        if not pairs and batches > _EMPTY_BATCHES:
            raise InputError(
                f"{city.name} has no room for terminals 50 to 250 m apart and 2 to 25 m from a"
                " wall; use a larger district, or give the pairs in a file"
            )
        ends_m = _draw_batch(city, random)
        if len(ends_m):
            rows = to_lon_lat(ends_m.reshape(-1, 2), city.frame).reshape(-1, 4)
            pairs += [
                Pair(str(number), GeoPoint(lat1, lon1), GeoPoint(lat2, lon2), floor_m)
                for number, (lon1, lat1, lon2, lat2) in enumerate(rows.tolist(), len(pairs))
            ]
    return pairs[:count]


def draw_groups(city: City, count: int, seed: int, terminals: int) -> list[Group]:
    """Draw the pairs of that seed, and add terminals within 125 m of each one's midpoint."""
    groups = []
    for number, pair in enumerate(draw_pairs(city, count, seed)):
        places = [pair.terminal_1, pair.terminal_2]
        if terminals > 2:
            places += _draw_near(
                city, places, terminals - 2, np.random.default_rng([seed, number, 1])
            )
        groups.append(Group(pair.name, tuple(places[:terminals]), pair.min_altitude_m))
    return groups


def _draw_near(
    city: City, places: Sequence[GeoPoint], count: int, random: np.random.Generator
) -> list[GeoPoint]:
    middle_m = np.mean([city.frame.to_enu(place)[:2] for place in places], axis=0)
    reach_m, found_m = SEPARATION_M[1] / 2, np.empty((0, 2))
    for _ in range(_EMPTY_BATCHES):
        offsets_m = random.uniform(-reach_m, reach_m, (_BATCH, 2))
        tries_m = middle_m + offsets_m[np.hypot(*offsets_m.T) <= reach_m]
        found_m = np.vstack([found_m, _in_streets(city, tries_m[:, None])[:, 0]])
        if len(found_m) >= count:
            rows = to_lon_lat(found_m[:count], city.frame).tolist()
            return [GeoPoint(lat_deg, lon_deg) for lon_deg, lat_deg in rows]
    raise InputError(f"{city.name} has no room for so many terminals; give the groups in a file")


def _draw_batch(city: City, random: np.random.Generator) -> Floats:
    """Return the usable pairs among a batch of random ones, with shape (pairs, 2, 2)."""
    low_m, high_m = city.bounds_m[:2], city.bounds_m[2:]
    first_m = random.uniform(low_m, high_m, (_BATCH, 2))
    angle_rad = random.uniform(0, math.tau, _BATCH)
    offset_m = random.uniform(*SEPARATION_M, _BATCH) * [np.cos(angle_rad), np.sin(angle_rad)]
    return _in_streets(city, np.stack([first_m, first_m + offset_m.T], axis=1))


def _in_streets(city: City, ends_m: Floats) -> Floats:
    """Keep the rows whose terminals are all in the city, and near a wall."""
    low_m, high_m = city.bounds_m[:2], city.bounds_m[2:]
    ends_m = ends_m[((ends_m >= low_m) & (ends_m <= high_m)).all(axis=(1, 2))]
    least_m, most_m = WALL_DISTANCE_M
    for end in range(ends_m.shape[1]):
        clearance_m = city.clearance_m(ends_m[:, end], most_m)
        ends_m = ends_m[(clearance_m >= least_m) & (clearance_m <= most_m)]
    return ends_m


def _group(cells: dict[str, str], count: int, place: str) -> Group:
    terminals = tuple(
        GeoPoint(_number(cells, lat, place), _number(cells, lon, place))
        for lat, lon in _PLACE_COLUMNS[:count]
    )
    return Group(cells["pair"], terminals, _number(cells, "min_altitude_m", place))


def _named_rows(path: Path, *, are_groups: bool = False) -> Iterator[tuple[str, dict[str, str]]]:
    names = set()
    for place, cells in _rows(path, are_groups=are_groups):
        name = cells["pair"]
        if not name or name in names:
            problem = f"pair {name!r} appears twice" if name else "the pair has no name"
            raise InputError(f"{place}: {problem}; give each pair a name of its own")
        names.add(name)
        if len(names) > MOST_GROUPS:
            raise InputError(f"{path} has over {MOST_GROUPS:,} rows, which is the limit; split it")
        yield place, cells
    if not names:
        raise InputError(f"{path} has no pairs; add a row under the header")


def _rows(path: Path, *, are_groups: bool) -> Iterator[tuple[str, dict[str, str]]]:
    """Yield each row's place in the file and its cells by column, skipping blank rows."""
    text = read_text(path, _LIMIT_BYTES, fallback="cp1252")  # Excel's; only names depend on it.
    try:
        header_line, delimiter, header = _find_header(text, path)
        _check_columns(header, path, are_groups=are_groups)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            if reader.line_num <= header_line or not any(cells):
                continue
            place = f"{path}, line {reader.line_num}"
            if any(cell.partition("\n")[2].count(delimiter) >= len(header) - 1 for cell in cells):
                raise InputError(f"{place}: a quote above it is never closed; close or remove it")
            if any(cells[len(header) :]):
                raise InputError(
                    f"{place}: there are more cells than columns; with decimal commas, put"
                    " semicolons between the cells"
                )
            cells += [""] * (len(header) - len(cells))
            yield place, dict(zip(header, cells, strict=False))
    except csv.Error as error:
        raise InputError(f"{path} is not CSV ({error}); save it as CSV") from error


def _find_header(text: str, path: Path) -> tuple[int, str, list[str]]:
    """Return the header's line number, its delimiter and its column names."""
    missing = list(_COLUMNS)
    lines = text.split("\n", _TITLE_LINES)[:_TITLE_LINES]
    for above in range(len(lines)):
        for delimiter in ",;\t|":  # A heading in quotes may run over several lines.
            reader = csv.reader(lines[above:], delimiter=delimiter, skipinitialspace=True)
            header = _column_names(next(reader, []))
            missing = min(missing, [name for name in _COLUMNS if name not in header], key=len)
            if not missing:
                return above + reader.line_num, delimiter, header
    raise InputError(
        f"{path} has no column {', '.join(missing)}; its header must name {','.join(_COLUMNS)}"
    )


def _column_names(cells: list[str]) -> list[str]:
    """Take `Lat 1` and `Min altitude (m)` for our names, unless our own spelling is there too."""
    plain = [cell.strip().lower() for cell in cells]
    ours = {name.replace("_", ""): name for name in sum(_PLACE_COLUMNS, _COLUMNS)}
    meant = [ours.get(re.sub(r"[\W_]", "", name), name) for name in plain]
    return [name if other in plain else other for name, other in zip(plain, meant, strict=True)]


def _check_columns(header: list[str], path: Path, *, are_groups: bool) -> None:
    """Refuse a header that would leave a column or a terminal out unnoticed."""
    for name in header:
        found = are_groups and _LIKE_A_PLACE.fullmatch(re.sub(r"wgs.?84", "", name))
        number = int(found[1]) if found else 0
        if number > MOST_TERMINALS:
            raise InputError(f"{path} has a column {name}; {MOST_TERMINALS} terminals at most")
        if (number > 2 or name in _COLUMNS) and header.count(name) > 1:
            raise InputError(f"{path} has two columns named {name}; remove one")
        if missing := [each for each in sum(_PLACE_COLUMNS[:number], ()) if each not in header]:
            raise InputError(f"{path} has {name}, but no column {missing[0]}; add or rename it")


def _number(cells: dict[str, str], column: str, place: str) -> float:
    least, most = _RANGES[column.rstrip(string.digits)]
    unit = "m" if column == "min_altitude_m" else "°"
    text = unicodedata.normalize("NFKC", cells[column]).removesuffix(unit).strip()
    if unit == "m" and re.fullmatch(r"[1-9][.,]\d{3}", text):
        raise InputError(
            f"{place}: {column} {cells[column]} could be in thousands; write it with no thousands"
            " separator, and at most two decimals"
        )
    try:
        number = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        raise InputError(
            f"{place}: {column} is {cells[column][:40]!r}; give a number from {least} to {most}"
        )
    return number
