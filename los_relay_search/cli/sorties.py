"""How `demo` and `simulate` fly in process, and how a sortie's end is told."""

import argparse
import json

from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.mission.settings import Settings
from los_relay_search.sim.flight import simulate
from los_relay_search.world.city import City


def fly_in_process(city: City, settings: Settings, options: argparse.Namespace) -> int:
    """Fly one sortie and print its result."""
    result = simulate(city, settings, radio=options.radio, seed=options.seed)
    relay = result.relay and dict(zip(("lat", "lon", "altitude_m"), result.relay, strict=True))
    summary = {"outcome": result.outcome.value, "relay": relay}
    print(json.dumps({**summary, "path_m": result.path_m, "time_s": result.time_s}, indent=2))
    return DONE if relay else FAILED
