"""The scripts that measure the search's constants and fit its weights."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def test_the_fit_recovers_known_weights(script):
    chance, weights = np.random.default_rng(0), np.array([1.0, 2.0, -1.0])
    signs = np.dstack([np.ones((3000, 2)), chance.normal(size=(3000, 2, 2))])
    sees = chance.random((3000, 2)) < expit(signs @ weights)
    assert script("sight").fit(signs, sees) == pytest.approx(weights, abs=0.15)


def test_the_constants_are_found_and_a_share_stays_one(script):
    constants = script("constants")
    names = {name for _, name in constants.CONSTANTS}
    assert {"_STOP_DB_PER_MINUTE", "PLACE_M", "_LOSS_DB"} <= names
    assert "_BANDS" not in names  # Tables are built from it at import.
    assert 0.7 < constants.changed("_A_SHARE", 0.7, is_high=True) < 1
