"""Reads a warm start's prior: a file from `los-relay plan`, or what a recorded sortie learned."""

from pathlib import Path

from los_relay_search.mission import prior
from los_relay_search.mission.prior import Prior
from los_relay_search.mission.settings import Settings
from los_relay_search.textfile import read_text


def load_prior(settings: Settings) -> Prior | None:
    """Read `prior_file`, if it is set."""
    if not settings.prior_file:
        return None
    path = Path(settings.prior_file).expanduser()
    return prior.parse(read_text(path, 50_000_000), str(path))
