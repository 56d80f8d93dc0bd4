"""`los-relay replay`: run a recorded sortie again, or judge a survey, and report. No ROS needed."""

import argparse
from pathlib import Path
from typing import Any

from los_relay_search.cli import arguments, sorties
from los_relay_search.errors import InputError
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import is_recording, replay
from los_relay_search.replay.survey import review_survey
from los_relay_search.settings.file import read_values
from los_relay_search.settings.schema import MOST_TERMINALS
from los_relay_search.settings.yaml_file import parse_value
from los_relay_search.status.naming import how_often
from los_relay_search.world.load import load_city

_EXAMPLES = """examples:
  los-relay replay BAG --world helsinki --report sortie.html
  los-relay replay BAG --set detector.mode=threshold --set detector.threshold_db=0
  los-relay replay SURVEY --position-topic /gps/fix --link-topic /a/snr --link-topic /b/snr \\
      --terminal 60.16790,24.94124 --terminal 60.16725,24.93981 --min-altitude 75"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = _EXAMPLES
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a bag's folder, or one .mcap or .db3 file")
    add("--world", metavar="CITY", help="compare with the true optimum in this city")
    add("--settings", type=Path, metavar="FILE.yaml", help="settings to use instead; options win")
    add("--set", action="append", type=_assignment, metavar="NAME=VALUE", help="change one setting")
    arguments.add_namespace(parser)
    sorties.add_outputs(parser)
    add = parser.add_argument_group("for a bag that `ros2 bag record` made").add_argument
    add("--position-topic", metavar="TOPIC", help="PoseStamped, Odometry, NavSatFix or px4_msgs")
    add("--link-topic", action="append", metavar="TOPIC", help="once for each")
    arguments.add_terminals(parser)
    add("--min-altitude", type=arguments.positive, metavar="M", help="the floor, above every roof")
    add("--origin", type=_origin, metavar="LAT,LON[,ALT]", help="the take-off point")


def run(options: argparse.Namespace) -> int:
    """Read the bag, and report."""
    values, files = _values(options), sorties.output_files(options)
    city = load_city(options.world) if options.world else None
    with open_bag(options.bag) as bag:
        is_replay = is_recording(bag) and not (options.position_topic or options.link_topic)
        review = replay(bag, values) if is_replay else review_survey(bag, values)
    _check_count(options, len(review.log.links))
    if city:
        sorties.add_truth(review, city)
    return sorties.tell(review, files, as_json=options.json)


def _values(options: argparse.Namespace) -> dict[str, Any]:
    values = read_values(options.settings, options.namespace) if options.settings else {}
    if (count := max(len(options.terminal or ()), len(options.link_topic or ()))) > MOST_TERMINALS:
        raise InputError(f"{count} terminals are too many; give {MOST_TERMINALS} at most")
    _check_count(options, count)
    for number, (lat_deg, lon_deg) in enumerate(options.terminal or (), 1):
        values |= {f"terminal_{number}.lat_deg": lat_deg, f"terminal_{number}.lon_deg": lon_deg}
    for number, topic in enumerate(options.link_topic or (), 1):
        values[f"link_{number}.topic"] = topic
    named = {
        "position_topic": options.position_topic,
        "position_origin": options.origin,
        "min_altitude_m": options.min_altitude,
    }
    return values | {name: v for name, v in named.items() if v} | dict(options.set or ())


def _check_count(options: argparse.Namespace, count: int) -> None:
    for flag, given in (("--terminal", options.terminal), ("--link-topic", options.link_topic)):
        if given and len(given) != count:
            raise InputError(f"give {flag} exactly {how_often(count)}: for each terminal in turn")


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not NAME=VALUE such as detector.mode=threshold"
        )
    try:
        return name.strip(), parse_value(name.strip(), value)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _origin(text: str) -> list[float]:
    parts = text.split(",", 2)
    try:
        return [*arguments.lat_lon(",".join(parts[:2])), *map(float, parts[2:])]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not LAT,LON or LAT,LON,ALT") from None
