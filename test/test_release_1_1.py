"""A bag that release 1.1 recorded. It asked for a Return that climbs over the ceiling."""

from pathlib import Path

from support.bags import review_of

from los_relay_search.cli.main import main

BAG = Path(__file__).parent / "data" / "sortie_1_1"


def test_its_bag_replays_with_a_note_and_no_failure_where_a_decision_has_changed(capsys):
    review = review_of(BAG)
    assert (review.rerun.difference.decision, review.losses) == ("state", [])
    assert main(["replay", str(BAG)]) == 0
    assert "The algorithms have changed since" in " ".join(capsys.readouterr().out.split())
