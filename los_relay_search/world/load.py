"""Loads a city from a file in any format that we read, or a shipped one by name."""

import importlib
import logging
from pathlib import Path

from los_relay_search.errors import InputError
from los_relay_search.resources import shipped
from los_relay_search.textfile import check_size
from los_relay_search.world.assemble import assemble
from los_relay_search.world.city import City
from los_relay_search.world.survey import MAX_FILE_BYTES, ReadOptions

_READERS = {
    **dict.fromkeys((".geojson", ".json", ".cityjson", ".geojsonl", ".jsonl"), "json_text"),
    **dict.fromkeys((".osm", ".xml", ".pbf"), "osm"),
    **dict.fromkeys((".shp", ".gpkg"), "gis"),
    **dict.fromkeys((".sdf", ".world"), "sdf"),
}


def load_city(path_or_shipped_name: str | Path, options: ReadOptions | None = None) -> City:
    """Read GeoJSON, OSM XML or PBF, a Shapefile, a GeoPackage, CityJSON or one of our SDF worlds.

    A bare name such as `helsinki` means a shipped world. Missing heights are logged as a warning.
    """
    path, options = find_city(path_or_shipped_name), options or ReadOptions()
    check_size(path, MAX_FILE_BYTES)
    if path.suffix.lower() not in _READERS:
        cure = "unpack it" if path.suffix.lower() in {".zip", ".gz", ".bz2"} else "convert it"
        raise InputError(f"{path} does not end in one of {' '.join(_READERS)}; {cure} first")
    # Imported on demand: GDAL and osmium are slow to load, and most files need neither.
    reader = importlib.import_module(f"{__package__}.readers.{_READERS[path.suffix.lower()]}")
    try:
        survey = reader.read(path, options)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    city = assemble(survey, options, path)
    for warning in city.report.warnings:
        logging.getLogger(__name__).warning("warning: %s", warning)
    return city


def find_city(path_or_shipped_name: str | Path) -> Path:
    """Return the file that a path or a shipped world's name stands for."""
    path = Path(path_or_shipped_name)
    if path.parts[:1] == ("~",):  # A shell leaves it alone in a launch argument.
        path = path.expanduser()
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return path
    if path.name not in shipped_worlds():
        raise InputError(
            f"{str(path_or_shipped_name)!r} is not a city; give a file, or one of the shipped"
            f" worlds: {', '.join(shipped_worlds())}"
        )
    return shipped("sim_worlds") / f"{path.name}.geojson"


def shipped_worlds() -> list[str]:
    """Name the worlds that come with the package."""
    return sorted(path.stem for path in shipped("sim_worlds").glob("*.geojson"))
