import numpy as np
import pytest

from los_relay_search.study.estimates import mean, percent


def test_the_mean_has_students_interval():
    assert mean(np.array([1.0, 2.0, 3.0])) == pytest.approx((2, 4.3027 / 3**0.5), rel=1e-4)


def test_the_interval_of_a_percentage_covers_the_truth_19_times_in_20():
    random = np.random.default_rng(0)
    references = random.uniform(1, 3, (1000, 100))
    values = references * random.uniform(0.6, 1.0, references.shape)
    estimates = np.array(list(map(percent, values, references)))
    assert (np.abs(estimates[:, 0] - 80) < estimates[:, 1]).mean() == pytest.approx(0.95, abs=0.02)


def test_what_has_no_meaning_is_not_printed():
    assert mean(np.array([1.0, 2.0, 3.0])).text(1) == "2.0 ± 2.5"
    assert mean(np.array([1.0])).text(1) == "1.0"
    assert percent(np.zeros(3), np.zeros(3)).text(1) == "-"
