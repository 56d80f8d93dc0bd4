import csv
import json
import math

import pytest
from support.bags import refusal, run_json
from support.town import FRAME, TERMINALS_M, write_town

from los_relay_search.cli.main import main
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import ZERO

# In sight it gives 20.0 dB at 100 m, with hardly a reflection to mislead the search.
RADIO = """\
frequency_hz: 24e9
bandwidth_hz: 10e6
transmit_power_dbm: 20.05
noise_figure_db: 4
steered: true
wall_loss_db: 40
airframe_db: 0
terminal_antenna: isotropic
aircraft_antenna: isotropic
scatter: {sigma_db: 0}
driver: {rate_hz: 10}
"""
BENCH = "bench --world town.geojson --pairs pairs.csv --strategy plane --flight --radio mine.yaml"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_town(tmp_path)
    (tmp_path / "mine.yaml").write_text(RADIO)
    ends = ",".join(str(degrees) for end in TERMINALS_M for degrees in FRAME.to_geo(end)[:2])
    (tmp_path / "pairs.csv").write_text(f"pair,lat1,lon1,lat2,lon2,min_altitude_m\na,{ends},22\n")
    return tmp_path


def test_bench_scores_the_weakest_link_where_the_vehicle_parked(folder, capsys, monkeypatch):
    # The SNR below is free space's, so no wander may take the aircraft into the shadow's fringe.
    monkeypatch.setattr("los_relay_search.sim.flight._POSITION_NOISE_M", ZERO)
    assert main([*BENCH.split(), "--csv", "out.csv", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)["plane"]
    (row,) = csv.DictReader((folder / "out.csv").read_text().splitlines())
    assert ",".join(row) == (
        "pair,strategy,outcome,lat,lon,altitude_m,path_m,time_s,"
        "weakest_snr_db,best_snr_db,shortfall_db,hover_shortfall_db,has_sight,claims_sight"
    )
    parked_m = FRAME.to_enu(GeoPoint(*(float(row[key]) for key in ("lat", "lon", "altitude_m"))))
    farthest_m = max(math.dist(parked_m, end) for end in TERMINALS_M)
    weakest_db, best_db, shortfall_db, hover_db = map(float, list(row.values())[8:12])
    assert weakest_db == pytest.approx(20 - 20 * math.log10(farthest_m / 100), abs=0.5)
    # The shadow ends about 50 m from both terminals, and 67 m from them over the midpoint.
    assert (best_db, hover_db) == pytest.approx((25.7, 2.5), abs=0.3)
    assert shortfall_db == pytest.approx(best_db - weakest_db, abs=0.011)
    assert summary["median_shortfall_db"] == pytest.approx(shortfall_db, abs=0.01)
    assert list(summary)[:6:5] == ["pairs", "mean_time_s"]
    assert (summary["within_3_db"], summary["with_sight"], summary["false_sight_claims"]) == (
        1,
        1,
        0,
    )


def test_a_bench_with_no_relay_has_no_median(folder, capsys):
    (folder / "mine.yaml").write_text(RADIO + "sensitivity_snr_db: 60\n")
    assert main([*BENCH.split(), "--max-altitude", "30"]) == 1
    headings, _, row = (line.split("|")[1:-1] for line in capsys.readouterr().out.splitlines())
    cells = {heading.strip(): cell.strip() for heading, cell in zip(headings, row, strict=True)}
    assert (cells["relaying"], cells["shortfall dB"], cells["within 6 dB"]) == ("0", "-", "0")


def test_simulate_takes_a_radios_file(capsys):
    status, result = run_json(capsys, "simulate", "--world=town.geojson", "--radio=mine.yaml")
    assert (status, result["outcome"]) == (0, "relaying")


def test_a_bad_radio_is_refused_before_any_file_is_written(folder, capsys):
    before = set(folder.iterdir())
    assert "unknown radio 'mesh'" in refusal(capsys, "demo", "--radio=mesh")
    assert "does not exist" in refusal(capsys, *BENCH.split(), "--radio=no.yaml", "--csv=out.csv")
    assert "would overwrite" in refusal(capsys, *BENCH.split(), "--csv=mine.yaml")
    assert set(folder.iterdir()) == before
