"""A warm start: what an earlier sortie or a map says of some terminals, and its JSON."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.gain_table import BANDS, SECTORS, GainTable
from los_relay_search.search.belief import Belief, LinkPrior

# Tune with: docs/tuning.md, "warm start".

VERSION = 2  # Only one over terrain is of this version, since its heights count differently.
_SAME_TERMINAL_M = 15.0  # Fixes this close on two flights are of one place.
_FARTHEST_M, _LOUDEST_DB = 1e5, 300.0  # Bounds on what a file may hold.
_SUMS = 9  # The columns of `CellGrid.sums`.
_MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True, eq=False)
class Prior:
    """Make one with `parse`, so that a replay has the very numbers that were flown by.

    Attributes:
        text: The JSON.
        frame: That of all its positions.
        terminals: What is known of each.
        place_enu_m: Where to relay from, if that is known.
        expected_db: The weakest link's SNR there, if it was measured.
        is_hilly: Whether it is of terrain. Its heights then count from the terminals' own, so that
            it holds for a take-off point that is higher or lower.
    """

    text: str
    frame: LocalFrame
    terminals: tuple[LinkPrior, ...]
    place_enu_m: Vec3 | None
    expected_db: float
    is_hilly: bool = False

    def link_prior_for(self, frame: LocalFrame, place_enu_m: Vec3) -> LinkPrior | None:
        """Return what is known of the terminal that stands at a place, in that place's frame."""
        known = self._at(frame.to_geo(place_enu_m))
        if known is None:
            return None
        rise_m = self._rise_m(known, place_enu_m)
        return known.shifted(self._moved_to(frame, known.place_m, rise_m).moved(known.place_m, -1))

    def belief_for(self, frame: LocalFrame, places_enu_m: Sequence[Vec3]) -> Belief:
        """Return how to begin. The place holds only for the very team that it was chosen for."""
        known = [self._at(frame.to_geo(place_m)) for place_m in places_enu_m]
        if self.place_enu_m is None or not known[0] or Counter(known) != Counter(self.terminals):
            return Belief()
        start_m = self._moved_to(frame, self.place_enu_m, self._rise_m(known[0], places_enu_m[0]))
        return Belief(start_m=start_m, expected_db=self.expected_db)

    def mismatch(self, places: Sequence[GeoPoint | None]) -> str:
        """Say which of some terminals it knows nothing of, or nothing."""
        strangers = [str(n) for n, place in enumerate(places, 1) if place and not self._at(place)]
        if len(strangers) == len(places):
            return "prior_file is for other terminals, and is ignored"
        if strangers:
            return (
                f"prior_file is ignored for terminal {', '.join(strangers)}, which stood elsewhere"
            )
        return ""

    def _at(self, place: GeoPoint) -> LinkPrior | None:
        def away_m(known: LinkPrior) -> float:
            was = self.frame.to_geo(known.place_m)
            return math.hypot(
                ground_distance_m(was, place), (was[2] - place[2]) * (not self.is_hilly)
            )

        nearest = min(self.terminals, key=away_m)
        return nearest if away_m(nearest) <= _SAME_TERMINAL_M else None

    def _rise_m(self, known: LinkPrior, place_enu_m: Vec3) -> float:
        return place_enu_m.z - known.place_m.z if self.is_hilly else 0.0

    def _moved_to(self, frame: LocalFrame, point_m: Vec3, rise_m: float) -> Vec3:
        return frame.to_enu(self.frame.to_geo(point_m.at_height(point_m.z + rise_m)))


def to_json(
    frame: LocalFrame,
    terminals: Sequence[LinkPrior],
    place_enu_m: Vec3 | None,
    expected_db: float = math.nan,
    *,
    is_hilly: bool = False,
) -> str:
    """Return the text of a prior."""
    record = {
        "prior_version": VERSION if is_hilly else 1,
        "frame": dataclasses.asdict(frame),
        "place_enu_m": place_enu_m,
        "expected_db": expected_db if math.isfinite(expected_db) else None,
        "terminals": list(map(_terminal_record, terminals)),
    }
    return json.dumps(record, separators=(",", ":"))


def parse(text: str, name: str = "the prior") -> Prior:
    """Read the text of a prior, or say what is wrong with it."""
    try:
        record = json.loads(text)
        if (version := int(record["prior_version"])) <= VERSION:
            return dataclasses.replace(_prior(text, record), is_hilly=version > 1)
    except _MALFORMED as error:
        raise InputError(
            f"{name} is damaged, or is no prior: {_cause(error)}; run los-relay plan again"
        ) from error
    raise InputError(
        f"{name} has version {version}, and this release reads up to {VERSION};"
        " upgrade los_relay_search"
    )


def _prior(text: str, record: dict[str, Any]) -> Prior:
    origin = record["frame"]
    lat_deg, lon_deg = _number(origin, "lat_deg", 90), _number(origin, "lon_deg", 180)
    first, *others = map(_link_prior, record["terminals"])
    return Prior(
        text,
        LocalFrame(lat_deg, lon_deg, bool(origin.get("on_px4_sphere"))),
        (first, *others),
        None if record["place_enu_m"] is None else _place_m(record),
        math.nan if record["expected_db"] is None else _number(record, "expected_db", _LOUDEST_DB),
    )


def _cause(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"it is not JSON at line {error.lineno}, column {error.colno}"
    if isinstance(error, KeyError):
        return f"it lacks {error}"
    return str(error) if isinstance(error, InputError) else "its parts are not a prior's"


def _terminal_record(known: LinkPrior) -> dict[str, Any]:
    record: dict[str, Any] = {"place_enu_m": known.place_m}
    if len(known.sums):
        record |= {"sensitivity_db": known.sensitivity_db, "cells": known.sums.round(2).tolist()}
    if known.gain_table:
        excess_db = known.gain_table.excess_db.round().astype(int).tolist()
        record |= {"rises_m": known.gain_table.rises_m, "excess_db": excess_db}
    return record


def _link_prior(record: dict[str, Any]) -> LinkPrior:
    known = LinkPrior(_place_m(record))
    if "cells" in record:
        sums = _numbers(record, "cells", (len(record["cells"]), _SUMS), 1e12)
        count, heard, fading = sums[:, 0], sums[:, 5], sums[:, 7:]
        if (count < 1).any() or (heard < 0).any() or (heard > count).any() or (fading < 0).any():
            raise InputError("a cell's counts do not add up")
        sensitivity_db = _number(record, "sensitivity_db", _LOUDEST_DB)
        known = dataclasses.replace(known, sums=sums, sensitivity_db=sensitivity_db)
    if "excess_db" in record:
        low_m, high_m = _numbers(record, "rises_m", (2,), _FARTHEST_M).tolist()
        excess_db = _numbers(record, "excess_db", (2, SECTORS, BANDS), _LOUDEST_DB)
        known = dataclasses.replace(known, gain_table=GainTable((low_m, high_m), excess_db))
    return known


def _place_m(record: dict[str, Any]) -> Vec3:
    return Vec3.of(_numbers(record, "place_enu_m", (3,), _FARTHEST_M))


def _number(record: dict[str, Any], key: str, most: float) -> float:
    return float(_numbers(record, key, (), most))


def _numbers(record: dict[str, Any], key: str, shape: tuple[int, ...], most: float) -> Floats:
    value = record[key]
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        numbers = np.array(value, dtype=float)
        if numbers.shape == shape and (np.abs(numbers) <= most).all():
            return numbers
    count = f"{' by '.join(map(str, shape))} numbers" if shape else "a number"
    raise InputError(f"{key} must be {count} within {most:g} of zero")
