"""Stored sorties replay with no difference. If a change is meant to alter a decision, raise the
package's version and run `make reference-bags`.
"""

import pytest
from support.bags import review_of
from support.reference_bags import FOLDER, SORTIES

# What each bag is there to cover.
STATES = {
    "plane": {"CALIBRATING"},
    "follow": {"FOLLOWING"},
    "resume": {"TAKEN_OVER", "ABORTED"},
    "way_home": {"HOMING", "RETURNING", "LANDING"},
}


@pytest.mark.parametrize("name", SORTIES)
def test_a_reference_bag_replays_with_no_difference(name):
    review = review_of(FOLDER / name)
    assert (review.rerun.difference, review.rerun.obstacle, review.losses) == (None, "", [])
    assert review.rerun.tick_count == review.log.tick_count > 50
    assert {event.state for event in review.log.events} >= {"RELAYING", *STATES.get(name, ())}
