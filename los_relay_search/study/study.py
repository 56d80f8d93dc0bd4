"""Runs the paper's study: every scheme on every pair of every world, from where it left off."""

import hashlib
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import flatten
from los_relay_search.study.checkpoint import Checkpoint, open_checkpoint
from los_relay_search.study.figures import Findings
from los_relay_search.study.output import write_report
from los_relay_search.study.parallel import map_in_order
from los_relay_search.study.scene import Setup, World
from los_relay_search.study.schemes import (
    PAPER_STRATEGIES,
    TRADE_OFF_PAIRS,
    TRADE_OFFS,
    SchemeScorer,
)
from los_relay_search.study.statistical import SightModel
from los_relay_search.world.pairs import Pair


def run_study(
    folder: Path,
    worlds: Sequence[World],
    setup: Setup,
    strategies: Sequence[str] = (),
    jobs: int | None = None,
) -> tuple[Findings, str]:
    """Measure what the folder lacks, write the report, and return the findings and the tables."""
    _check(worlds)
    pairs = {world.city.name: world.pairs for world in worlds}
    groups = ("speeds", "channel", *PAPER_STRATEGIES, *strategies)  # No row depends on the rest.
    inputs = {name: value for name, value in flatten(setup).items() if name.split(".")[0] in groups}
    inputs["version"] = version("los_relay_search")
    for city, _, source in worlds:
        inputs[f"layout of {city.name}"] = hashlib.sha256(
            np.round(city.walls, 3).tobytes()
        ).hexdigest()
        inputs[f"choice of pairs in {city.name}"] = source
    with open_checkpoint(folder, pairs, inputs) as checkpoint:
        all_strategies = list(dict.fromkeys([*PAPER_STRATEGIES, *strategies]))
        findings = Findings(checkpoint, list(pairs), all_strategies, setup)
        models = {world.city.name: SightModel.fit(world.city) for world in worlds}
        for world in worlds:
            scorer = SchemeScorer(world.city, setup, models[world.city.name])
            tasks = _unfinished(checkpoint, world, findings.schemes)
            answers = map_in_order(scorer.measure, tasks, world.city.name, jobs)
            for rows, (pair, schemes) in zip(answers, tasks, strict=True):
                checkpoint.add(world.city.name, pair, dict(zip(schemes, rows, strict=True)))
        return findings, write_report(findings, models, folder)


def _check(worlds: Sequence[World]) -> None:
    names = [world.city.name for world in worlds]
    for city, pairs, _ in worlds:
        if names.count(city.name) > 1:
            raise InputError(f"two worlds are named {city.name}; give each once, or rename one")
        if low := [pair.name for pair in pairs if pair.min_altitude_m < city.max_height_m]:
            raise InputError(
                f"pair {low[0]!r}: the study needs a floor above every roof of {city.name};"
                f" give a min_altitude_m of {city.max_height_m:g} or more"
            )


def _unfinished(
    checkpoint: Checkpoint, world: World, schemes: list[str]
) -> list[tuple[Pair, list[str]]]:
    lacking = {
        scheme: np.isnan(checkpoint.table(world.city.name, scheme)[:, 0])
        for scheme in (*schemes, *TRADE_OFFS)
    }
    for scheme in TRADE_OFFS:
        lacking[scheme][TRADE_OFF_PAIRS:] = False
    tasks = (
        (pair, [scheme for scheme, lacks in lacking.items() if lacks[place]])
        for place, pair in enumerate(world.pairs)
    )
    return [task for task in tasks if task[1]]
