"""`bench` on a user's own gridded radio maps, and a plug-in that searches by SNR."""

import csv
import zipfile

import numpy as np
import pytest
from matplotlib.image import imread
from support.bags import refusal, run_json

from los_relay_search import Leg, SnrStrategy, register_strategy

PEAK_M = (1060.0, -470.0, 40.0)


class StayPut(SnrStrategy):
    def search(self):
        yield Leg.to(self.problem.start_m.at_height(self.problem.start_m.z + 5), "rise")


def write_map(path, terminals=3, **changes):
    """Every link is strongest at the peak, and the first has no signal in the west."""
    axes_m = np.arange(900, 1101, 5), np.arange(-600, -399, 5), np.arange(30, 61, 10)
    away_m = np.linalg.norm(np.stack(np.meshgrid(*axes_m, indexing="ij"), -1) - PEAK_M, axis=-1)
    snr_db = np.array([35 + link - away_m / 5 for link in range(terminals)])
    snr_db[0, :5] = np.nan
    ends_m = [(980, -540, 1.5), (1000, -460, 1.5), (960, -500, 1.5)][:terminals]
    arrays = dict(zip(("east_m", "north_m", "up_m"), axes_m, strict=True))
    arrays |= {"terminals_m": ends_m, "snr_db": snr_db, **changes}
    np.savez_compressed(path, **{name: each for name, each in arrays.items() if each is not None})
    return path


def test_it_scores_each_strategy_in_the_maps_own_frame_and_plots(tmp_path, capsys):
    register_strategy("stay_put", StayPut)
    maps = write_map(tmp_path / "=three.npz"), write_map(tmp_path / "one.npz", 1)
    out, plot = tmp_path / "out.csv", tmp_path / "plots" / "snr.png"
    strategies = "--strategy", "strongest", "--strategy", "stay_put"
    options = "--csv", out, "--plot", plot, "--jobs", 1
    status, told = run_json(capsys, "bench", "--maps", *maps, *strategies, *options)
    assert (status, told["strongest"]["relaying"], told["stay_put"]["relaying"]) == (0, 2, 2)
    assert told["strongest"]["median_shortfall_db"] < told["stay_put"]["median_shortfall_db"] - 5
    first = next(csv.DictReader(out.read_text().splitlines()))
    assert (first["map"], first["best_snr_db"]) == ("'=three", "35.00")
    parked_m = [float(first[name]) for name in ("east_m", "north_m", "up_m")]
    away_m = np.linalg.norm(np.subtract(parked_m, PEAK_M))
    assert float(first["shortfall_db"]) == pytest.approx(away_m / 5, abs=0.7)
    assert imread(plot).std() > 0.02


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"up_m": None}, "lacks up_m"),
        ({"east_m": np.arange(1100, 899, -5)}, "east_m must be a list of two or more rising"),
        ({"up_m": [0, 10, 20, 30]}, "above every terminal"),
        ({"snr_db": np.zeros((3, 4, 41, 41))}, "give (3, 41, 41, 4)"),
        ({"snr_db": np.full((3, 41, 41, 4), -90)}, "not a power or a path loss"),
        ({"terminals_m": np.zeros((9, 3))}, "1 to 8 rows"),
        ({"terminals_m": np.array([{}], object)}, "not arrays of numbers"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(tmp_path, capsys, changes, cause):
    assert cause in refusal(capsys, "bench", "--maps", write_map(tmp_path / "a.npz", **changes))


def test_so_are_other_files_and_options(tmp_path, capsys):
    path = write_map(tmp_path / "a.npz")
    assert "exactly two" in refusal(capsys, "bench", "--maps", path, "--strategy", "plane")
    assert "drop --world" in refusal(capsys, "bench", "--maps", path, "--world", "helsinki")
    assert "overwrite" in refusal(capsys, "bench", "--maps", path, "--csv", path)
    assert "no world" in refusal(capsys, "bench", "--count", 1, "--strategy", "plane")
    path.write_bytes(path.read_bytes()[:-50])
    assert "numpy.savez" in refusal(capsys, "bench", "--maps", path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("east_m.npy", "1,2,3")
    assert "numpy.savez" in refusal(capsys, "bench", "--maps", path)
