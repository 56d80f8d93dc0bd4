"""The ground that a sortie flew by, as a part of its recording's header."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from los_relay_search.geometry.ground import STEPS_PER_M, Ground

_MOST_CELLS = 12_000_000  # The most that a sortie reads.


def ground_record(ground: Ground) -> dict[str, Any]:
    """Return it for JSON. Each height is stored as a step from the last, which packs well."""
    steps = np.diff((ground.heights_m * STEPS_PER_M).astype("<i4"), axis=1, prepend=np.int32(0))
    return {
        "shape": ground.heights_m.shape,
        "to_cell": ground.to_cell.tolist(),
        "datum_m": ground.datum_m,
        "height_steps": _packed(steps.astype("<i4")),
        "is_void": _packed(ground.is_void),
    }


def parse_ground(record: Mapping[str, Any]) -> Ground:
    """Read it back to the bit, or raise one of `parsing.MALFORMED`."""
    rows, columns = map(int, record["shape"])
    to_cell, datum_m = np.array(record["to_cell"], float).reshape(2, 6), float(record["datum_m"])
    if min(rows, columns) < 2 or rows * columns > _MOST_CELLS:
        raise ValueError("the ground has too few cells, or too many")
    steps, is_void = (
        _unpacked(record[name], np.dtype(kind), rows * columns).reshape(rows, columns)
        for name, kind in (("height_steps", "<i4"), ("is_void", "?"))
    )
    heights_m = (steps.cumsum(axis=1) / STEPS_PER_M).astype(np.float32)
    ground = Ground(heights_m, is_void, to_cell, datum_m)
    is_bounded = np.abs(to_cell).max() < _MOST_CELLS and abs(datum_m) < 1e5
    if not (is_bounded and (np.hypot(to_cell[:, 1], to_cell[:, 2]) < 1).all()):
        raise ValueError("the ground is not placed")
    return ground


def _packed(cells: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(cells.tobytes())).decode()


def _unpacked(text: str, kind: np.dtype[Any], count: int) -> np.ndarray:
    try:
        data = zlib.decompressobj().decompress(base64.b64decode(text), count * kind.itemsize)
    except zlib.error as error:
        raise ValueError("the ground cannot be unpacked") from error
    return np.frombuffer(data, kind)
