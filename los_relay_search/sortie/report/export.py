"""The track and the answer as GeoJSON and as CSV. Altitudes are above the take-off point."""

import bisect
import csv
import io
import itertools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.sortie.log import Log
from los_relay_search.sortie.review import Review

_SPACING_M = 1.0
_FORMULA_MARKS = ("=", "+", "-", "@")


class Row(NamedTuple):
    """A point of the track, or a named place, which has no time, links or state."""

    kind: str
    lat: float
    lon: float
    altitude_m: float
    east_m: float
    north_m: float
    time_s: float | None = None
    link_1: str = ""
    link_2: str = ""
    state: str = ""


class Export:
    """A flight's rows, in either format."""

    def __init__(self, review: Review) -> None:
        log = review.log
        places = {
            "terminal_1": log.terminals.enu_m[0],
            "terminal_2": log.terminals.enu_m[1],
            "relay": log.relay_enu_m,
            "best_sampled": log.best_sampled_enu_m,
            "optimum": review.truth.optimum_enu_m if review.truth else None,
        }
        self._places = [_row(log, kind, place_m) for kind, place_m in places.items() if place_m]
        self._track = list(_track(log))
        self._is_partial = bool(review.losses)

    def csv(self) -> str:
        """Return one table: the named places, then the track."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow((*Row._fields, "partial"))
        for row in self._places + self._track:
            # A spreadsheet would run a state that a bag spells as a formula.
            quote = "'" if row.state.lstrip().startswith(_FORMULA_MARKS) else ""
            writer.writerow((*row._replace(state=quote + row.state), str(self._is_partial).lower()))
        return text.getvalue()

    def geojson(self) -> str:
        """Return the places as points, and the track as one line for each run of like verdicts."""
        features = [
            _feature("Point", (row.lon, row.lat, row.altitude_m), kind=row.kind)
            for row in self._places
        ]
        end = 0
        for _, run in itertools.groupby(
            self._track, lambda row: (row.link_1, row.link_2, row.state)
        ):
            start, end = end, end + len(list(run))
            rows = self._track[start : end + 1]  # One more, so that the lines join.
            if len(rows) > 1:
                line = [(row.lon, row.lat, row.altitude_m) for row in rows]
                names = ("kind", "time_s", "link_1", "link_2", "state")
                facts = {name: getattr(rows[0], name) for name in names}
                features.append(_feature("LineString", line, **facts))
        collection = {"type": "FeatureCollection", "partial": self._is_partial}
        return json.dumps({**collection, "features": features}) + "\n"


def _track(log: Log) -> Iterator[Row]:
    """Keep a point every metre, at every change of verdict or state, and at the end."""
    events_s = [event.time_s for event in log.events]
    states = ["", *(event.state for event in log.events)]
    kept_m, kept_labels = Vec3(math.inf, 0.0, 0.0), None
    for (time_s, *xyz_m), sights in zip(log.track.tolist(), log.track_sights.tolist(), strict=True):
        labels = *sights, bisect.bisect(events_s, time_s)
        if labels != kept_labels or math.dist(xyz_m, kept_m) >= _SPACING_M or time_s == log.ended_s:
            kept_m, kept_labels = Vec3(*xyz_m), labels
            yield _row(log, "track", kept_m)._replace(
                time_s=round(time_s - log.began_s, 3),
                link_1=Sight(sights[0]).name.lower(),
                link_2=Sight(sights[1]).name.lower(),
                state=states[labels[-1]],
            )


def _row(log: Log, kind: str, position_enu_m: Vec3) -> Row:
    lat_deg, lon_deg, _ = log.frame.to_geo(position_enu_m)
    east_m, north_m, up_m = (round(value_m, 2) for value_m in position_enu_m)
    return Row(kind, round(lat_deg, 8), round(lon_deg, 8), up_m, east_m, north_m)


def _feature(shape: str, coordinates: object, **properties: object) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}
