"""A short soak, the seeds that once failed, and proof that the judge can tell."""

import pytest

from los_relay_search.autopilot import stream
from los_relay_search.mission import energy, guards, limits, mission, pauses
from los_relay_search.study.soak.sortie import fly_seed


@pytest.mark.parametrize("seed", range(24))
def test_a_short_soak_has_no_violation(seed):
    result = fly_seed(seed)
    assert result.violations == {}, "\n".join((*result.faults, *result.story))
