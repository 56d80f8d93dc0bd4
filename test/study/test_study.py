import csv
import dataclasses
import shutil

import numpy as np
import pytest

from los_relay_search.errors import InputError
from los_relay_search.settings.objectives import Channel
from los_relay_search.settings.strategies import StagedOptions
from los_relay_search.study import output
from los_relay_search.study.checkpoint import open_checkpoint
from los_relay_search.study.scene import Setup, World
from los_relay_search.study.statistical import SightModel
from los_relay_search.study.study import run_study
from los_relay_search.world.generate import generate_city
from los_relay_search.world.pairs import draw_pairs

FIGURES = ["figure_7", "figure_8", "figure_9", "figure_10", "figure_11", "anytime"]
CITY = dataclasses.replace(generate_city(size_m=300, max_height_m=25), name="=town $x_{")
WORLD = World(CITY, draw_pairs(CITY, 5, seed=2), "seed 2")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run_study(folder, [WORLD], Setup(), jobs=1)
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    """A copy of the finished study, to be run again without the slow plots and fit."""
    model = SightModel.fit(CITY)
    monkeypatch.setattr(output, "draw", lambda *_: None)
    monkeypatch.setattr(SightModel, "fit", lambda _: model)
    return shutil.copytree(finished, tmp_path / "copy")


def texts(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.suffix != ".png"}


def read_csv(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_it_writes_every_figure_from_its_rows(finished):
    for name in FIGURES:
        assert (finished / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert {row["world"] for row in read_csv(finished / f"{name}.csv")} == {"'=town $x_{"}
    rows = [row for row in read_csv(finished / "rows.csv") if row["scheme"] == "staged"]
    capacity = Channel().capacity_bit_s(np.array([float(row["distance_m"]) for row in rows])) / 1e9
    bars = {
        row["scheme"]: float(row["capacity_gbit_s"]) for row in read_csv(finished / "figure_7.csv")
    }
    assert len(rows) == 5
    assert len(bars) == 7
    assert bars["staged"] == pytest.approx(capacity.mean(), rel=1e-5)
    assert bars["true optimum"] == pytest.approx(max(bars.values()), rel=1e-3)
    assert f"{capacity.mean():.3f} ±" in (finished / "tables.md").read_text()


def test_any_number_of_cores_gives_the_same_files(finished, folder):
    shutil.rmtree(folder)
    run_study(folder, [WORLD], Setup(), jobs=3)
    assert texts(folder) == texts(finished)


def test_an_interrupted_run_keeps_its_rows_and_does_only_the_rest(finished, folder):
    rows = (folder / "rows.csv").read_bytes()
    (folder / "rows.csv").write_bytes(rows[: rows.index(b",3,statistical") + 20])
    run_study(folder, [WORLD], Setup(), jobs=1)
    assert texts(folder) == texts(finished)  # Rows are appended, so one done again would show.


def test_a_strategy_can_be_added_later(finished, folder):
    run_study(folder, [WORLD._replace(pairs=WORLD.pairs[:1])], Setup(), ["skyline"], jobs=1)
    *old, new = read_csv(folder / "rows.csv")
    assert (old, new["scheme"]) == (read_csv(finished / "rows.csv"), "skyline")
    assert {row["scheme"] for row in read_csv(folder / "anytime.csv")} == {
        "plane",
        "staged",
        "skyline",
    }


@pytest.mark.parametrize(
    ("world", "setup", "cause"),
    [
        (WORLD._replace(source="seed 3"), Setup(), "another choice of pairs"),
        (
            WORLD._replace(city=dataclasses.replace(CITY, buildings=CITY.buildings[1:])),
            Setup(),
            "another layout",
        ),
        (WORLD, Setup(StagedOptions(step_m=4.0)), "another staged.step_m"),
        (
            WORLD._replace(pairs=[dataclasses.replace(WORLD.pairs[0], min_altitude_m=9)]),
            Setup(),
            "above every roof",
        ),
    ],
)
def test_rows_of_different_studies_are_never_mixed(finished, folder, world, setup, cause):
    with pytest.raises(InputError, match=cause):
        run_study(folder, [world], setup)
    assert texts(folder) == texts(finished)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("rows.csv", "world,", "place,", "header"),
        ("rows.csv", ",0,staged,", ",0,staged,x", "line 3"),
        ("rows.csv", ",0,staged,", ",0,staged,1,", "line 3"),
        ("inputs.json", "{", "[", "not a study's"),
    ],
)
def test_a_damaged_folder_is_refused_and_left_alone(folder, name, old, new, cause):
    (folder / name).write_text((folder / name).read_text().replace(old, new, 1))
    before = texts(folder)
    with pytest.raises(InputError, match=cause):
        run_study(folder, [WORLD], Setup())
    assert texts(folder) == before


def test_two_runs_cannot_share_a_folder(folder):
    with (
        open_checkpoint(folder, {}, {}),
        pytest.raises(InputError, match="another study is running"),
    ):
        run_study(folder, [WORLD], Setup())
