"""Argument types that several subcommands share."""

import argparse
import math
from collections.abc import Callable

LONGEST_WAIT_S = 3600


def lat_lon(text: str) -> tuple[float, float]:
    """Parse LAT,LON in degrees."""
    try:
        lat_deg, lon_deg = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not LAT,LON such as 60.17,24.94") from None
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180):
        raise argparse.ArgumentTypeError(f"{text!r} is not on Earth; give the latitude first")
    return lat_deg, lon_deg


def positive(text: str) -> float:
    """Parse a finite number above zero."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero")
    return number


def seconds(text: str) -> float:
    """Parse a time to wait, of up to an hour."""
    if (wait_s := positive(text)) > LONGEST_WAIT_S:
        raise argparse.ArgumentTypeError(f"{text} s is over the limit of {LONGEST_WAIT_S} s")
    return wait_s


def whole(least: int, most: int = 10**100) -> Callable[[str], int]:
    """Return a parser of whole numbers from `least` to `most`."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} up")
        if int(text) > most:
            raise argparse.ArgumentTypeError(f"{text} is over the limit of {most:,}")
        return int(text)

    return parse


def add_namespace(parser: argparse.ArgumentParser) -> None:
    """Declare `--namespace`."""
    parser.add_argument(
        "--namespace",
        default="",
        metavar="NS",
        help="the node's ROS namespace, which chooses the settings file's sections",
    )


def add_take_off(parser: argparse.ArgumentParser) -> None:
    """Declare `--take-off`."""
    parser.add_argument(
        "--take-off",
        type=lat_lon,
        metavar="LAT,LON",
        help="where it starts, and the centre of fence.radius_m (default: amid the terminals)",
    )


def add_endurance(parser: argparse.ArgumentParser) -> None:
    """Declare `--endurance`."""
    parser.add_argument(
        "--endurance",
        type=positive,
        metavar="S",
        help="seconds that the battery lasts in a hover (default: budget.endurance_s)",
    )


def add_terminals(parser: argparse.ArgumentParser) -> None:
    """Declare `--terminal`."""
    parser.add_argument(
        "--terminal", action="append", type=lat_lon, metavar="LAT,LON", help="once for each"
    )
