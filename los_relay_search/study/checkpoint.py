"""A study's rows on disk, appended as they finish, so that an interrupted run can go on."""

import csv
import fcntl
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Floats
from los_relay_search.study.escaping import as_text
from los_relay_search.study.schemes import FIGURES
from los_relay_search.textfile import read_text
from los_relay_search.world.pairs import Pair

ROWS_FILE, INPUTS_FILE = "rows.csv", "inputs.json"

_HEADER = ("world", "pair", "scheme", *FIGURES)
_CURE = "give --study a new folder"


class Checkpoint:
    """The rows of the worlds and pairs in hand. Any others in the file are left as they are."""

    def __init__(self, file: TextIO, pairs: Mapping[str, Sequence[Pair]]) -> None:
        self._file = file
        self._writer = csv.writer(file, lineterminator="\n")
        self._places = {
            as_text(world): {as_text(pair.name): place for place, pair in enumerate(its_pairs)}
            for world, its_pairs in pairs.items()
        }
        self._tables: dict[tuple[str, str], Floats] = {}

    def table(self, world: str, scheme: str) -> Floats:
        """Return `FIGURES` for each pair, in the pairs' order; all NaN where it is not done."""
        return self._table(as_text(world), as_text(scheme))

    def add(self, world: str, pair: Pair, rows: Mapping[str, Sequence[float]]) -> None:
        """Write one pair's rows, by scheme."""
        for scheme, values in rows.items():
            cells = [as_text(name) for name in (world, pair.name, scheme)]
            cells += ["" if math.isnan(value) else f"{round(value, 2):.12g}" for value in values]
            self._writer.writerow(cells)
            self.take(cells)  # As rounded, so that a resumed run gives the same figures.
        self._file.flush()

    def take(self, cells: list[str]) -> None:
        """Take in a row as it stands in the file."""
        world, pair, scheme, *figures = cells
        values = [float(cell or "nan") for cell in figures]
        if len(values) != len(FIGURES):
            raise ValueError(f"there are {len(cells)} cells, not {len(_HEADER)}")
        if (place := self._places.get(world, {}).get(pair)) is not None:
            self._table(world, scheme)[place] = values

    def _table(self, world: str, scheme: str) -> Floats:
        if (world, scheme) not in self._tables:
            self._tables[world, scheme] = np.full((len(self._places[world]), len(FIGURES)), np.nan)
        return self._tables[world, scheme]


@contextmanager
def open_checkpoint(
    folder: Path, pairs: Mapping[str, Sequence[Pair]], inputs: Mapping[str, object]
) -> Iterator[Checkpoint]:
    """Open a study's folder. `inputs` is all that its rows depend on, and must not have changed."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / ROWS_FILE
    with path.open("a+", newline="", encoding="utf-8") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another study is running in {folder}; wait, or {_CURE}") from None
        _check_inputs(folder / INPUTS_FILE, inputs, has_rows=file.tell() > 0)
        checkpoint = Checkpoint(file, pairs)
        if file.tell():
            _read_rows(file, path, checkpoint)
        else:
            print(*_HEADER, sep=",", file=file, flush=True)
        yield checkpoint


def _check_inputs(path: Path, inputs: Mapping[str, object], *, has_rows: bool) -> None:
    earlier = {}
    if has_rows or path.exists():
        try:
            earlier = {**json.loads(read_text(path, 1_000_000))}
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{path} is missing or is not a study's; {_CURE}") from None
    if changed := [name for name, value in inputs.items() if earlier.get(name, value) != value]:
        raise InputError(f"{path.parent} holds a study with another {changed[0]}; {_CURE}")
    draft = path.with_suffix(".new")
    draft.write_text(json.dumps({**earlier, **inputs}, indent=1) + "\n", encoding="utf-8")
    draft.replace(path)


def _read_rows(file: TextIO, path: Path, checkpoint: Checkpoint) -> None:
    """Take in the finished rows, and cut off one that an interruption left half written."""
    whole_bytes = 0

    def whole_lines() -> Iterator[str]:
        nonlocal whole_bytes
        with path.open("rb") as raw:
            for line in raw:
                if line.endswith(b"\n"):
                    whole_bytes += len(line)
                    yield line.decode("utf-8-sig", errors="replace")

    reader = csv.reader(whole_lines())
    try:
        is_ours = tuple(next(reader, ())) == _HEADER
        for cells in filter(None, reader) if is_ours else ():
            checkpoint.take(cells)
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; mend it, or {_CURE}") from None
    if not is_ours:
        raise InputError(f"{path} does not begin with a study's header; {_CURE}")
    file.truncate(whole_bytes)
