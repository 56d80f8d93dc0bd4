"""The track and the answer as GeoJSON and as CSV. Altitudes are above the take-off point."""

import bisect
import copy
import csv
import io
import itertools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.link.terminals import QUORUM
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.replay.service import levels_db

_SPACING_M, _SPACING_S = 1.0, 1.0
_FORMULA_MARKS = ("=", "+", "-", "@")
_PLACE = ("kind", "lat", "lon", "altitude_m", "east_m", "north_m", "time_s")
_LABELS = ("link_1", "link_2", "state")


class Row(NamedTuple):
    """A point of the track, or of a terminal's path; or a named place, which has no time."""

    kind: str
    lat: float
    lon: float
    altitude_m: float
    east_m: float
    north_m: float
    time_s: float | None = None
    state: str = ""
    sights: tuple[str, ...] = ()
    unserved: str = ""
    name: str = ""
    snrs_db: tuple[float, ...] = ()


class Export:
    """A flight's rows, in either format."""

    def __init__(self, review: Review) -> None:
        log = review.log
        places = {
            **{f"terminal_{link + 1}": place_m for link, place_m in log.places_enu_m.items()},
            "relay": log.relay_enu_m,
            "best_sampled": log.best_sampled_enu_m,
            "optimum": review.truth.optimum_enu_m if review.truth else None,
        }
        names = {f"terminal_{n}": each.name for n, each in enumerate(log.settings.terminals, 1)}
        self._places = [
            _row(log, kind, place_m)._replace(name=names.get(kind, ""))
            for kind, place_m in places.items()
            if place_m
        ]
        self._track = list(_track(log))
        self._paths = list(_paths(log))
        self._is_partial, self._link_count = bool(review.losses), len(log.links)

    def thinned(self, most_rows: int) -> "Export":
        """Return it with so many rows of track at most, and as many of paths; or itself."""
        step = math.ceil(len(self._track) / most_rows) or 1
        path_step = math.ceil(sum(map(len, self._paths)) / most_rows) or 1
        if step == path_step == 1:
            return self
        thin = copy.copy(self)
        vars(thin).update(
            _track=[*self._track[:-1:step], *self._track[-1:]],
            _paths=[[*path[:-1:path_step], path[-1]] for path in self._paths],
        )
        return thin

    def csv(self) -> str:
        """Return one table: the named places, the track, then the terminals' paths."""
        text = io.StringIO()
        further = list(self._labels(self._places[0]))[len(_LABELS) :]
        snrs = [f"snr_{number}_db" for number in range(1, self._link_count + 1)]
        columns = [*_PLACE, *_LABELS, "partial", *further, "name", *snrs]
        writer = csv.DictWriter(text, columns, lineterminator="\n")
        writer.writeheader()
        for row in itertools.chain(self._places, self._track, *self._paths):
            cells = {name: getattr(row, name) for name in _PLACE} | self._labels(row)
            heard = zip(snrs, row.snrs_db, strict=False)
            cells |= {name: f"{snr_db:.1f}" for name, snr_db in heard if not math.isnan(snr_db)}
            cells |= {"state": _as_text(row.state), "name": _as_text(row.name)}
            writer.writerow(cells | {"partial": str(self._is_partial).lower()})
        return text.getvalue()

    def geojson(self) -> str:
        """Return a point for each place, and a line for each run of like verdicts and each move."""
        features = [
            _feature(
                "Point",
                (row.lon, row.lat, row.altitude_m),
                kind=row.kind,
                **({"name": row.name} if row.name else {}),
            )
            for row in self._places
        ]
        end = 0
        for labels, run in itertools.groupby(self._track, self._labels):
            start, end = end, end + len(list(run))
            rows = self._track[start : end + 1]  # One more, so that the lines join.
            if len(rows) > 1:
                features.append(_line(rows, **labels))
        features += map(_line, self._paths)
        collection = {"type": "FeatureCollection", "partial": self._is_partial}
        return json.dumps({**collection, "features": features}) + "\n"

    def _labels(self, row: Row) -> dict[str, str]:
        """Those of two terminals are always there, and come first."""
        labels = dict.fromkeys(_LABELS, "") | {"state": row.state}
        sights = row.sights or ("",) * self._link_count
        labels |= {f"link_{number}": sight for number, sight in enumerate(sights, 1)}
        return labels | ({"unserved": row.unserved} if self._link_count > QUORUM else {})


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running what a user or a bag spells as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_MARKS) else cell


def _track(log: FlightLog) -> Iterator[Row]:
    """Keep a point every metre or second, at every change of verdict or state, and at the end."""
    events_s = [event.time_s for event in log.events]
    states = ["", *(event.state for event in log.events)]
    kept_m, kept_s, kept_labels = Vec3(math.inf, 0.0, 0.0), 0.0, None
    is_served = np.transpose([log.unserved.is_served(link, log.track[:, 0]) for link in log.links])
    columns = log.track.tolist(), log.track_sights.tolist(), is_served.tolist()
    snrs_db = levels_db(log, log.track[:, 0]).T
    for (time_s, *xyz_m), sights, served, heard_db in zip(*columns, snrs_db, strict=True):
        labels = sights, served, bisect.bisect(events_s, time_s)
        is_due = math.dist(xyz_m, kept_m) >= _SPACING_M or time_s - kept_s >= _SPACING_S
        if labels != kept_labels or is_due or time_s == log.ended_s:
            kept_m, kept_s, kept_labels = Vec3(*xyz_m), time_s, labels
            yield _row(log, "track", kept_m)._replace(
                time_s=round(time_s - log.began_s, 3),
                sights=tuple(Sight(sight).name.lower() for sight in sights),
                unserved=" ".join(str(link + 1) for link in log.links if not served[link]),
                state=states[labels[-1]],
                snrs_db=tuple(heard_db.tolist()),
            )


def _paths(log: FlightLog) -> Iterator[list[Row]]:
    for number, trail in enumerate(log.trails, 1):
        for move in trail.moves:
            yield [
                _row(log, f"terminal_{number}_path", Vec3(*xyz_m))._replace(
                    time_s=round(time_s - log.began_s, 3)
                )
                for time_s, *xyz_m in move.path.tolist()
            ]


def _row(log: FlightLog, kind: str, position_enu_m: Vec3) -> Row:
    lat_deg, lon_deg, _ = log.frame.to_geo(position_enu_m)
    east_m, north_m, up_m = (round(value_m, 2) for value_m in position_enu_m)
    return Row(kind, round(lat_deg, 8), round(lon_deg, 8), up_m, east_m, north_m)


def _line(rows: list[Row], **labels: str) -> dict[str, Any]:
    line = [(row.lon, row.lat, row.altitude_m) for row in rows]
    return _feature("LineString", line, kind=rows[0].kind, time_s=rows[0].time_s, **labels)


def _feature(shape: str, coordinates: object, **properties: object) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
