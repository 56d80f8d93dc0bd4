"""Moves simulated terminals along their routes, and gives the fixes that their GPS would."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.radio import Radio
from los_relay_search.sim.radios.physical import PhysicalRadio
from los_relay_search.sim.vehicle import Wander
from los_relay_search.world.city import City
from los_relay_search.world.routes import find_routes

Moves = Mapping[int, str | Path]  # By a terminal's number: `walk`, `drive` or a GPX file.
_STEP_S, _STEP_M = 0.5, 2.5  # Each step traces the city anew, which takes some 0.2 s.
_FIX_PERIOD_S = 1.0
_GPS_ERROR_M, _GPS_MEMORY_S = Vec3(2.0, 2.0, 0.0), 30.0


class MovingTerminals:
    """They stand at the start of their routes until `set_off`.

    Attributes:
        routes: By the terminal's index.
        set_off_s: When they set off; infinity until then.
    """

    def __init__(
        self, city: City, radios: Sequence[Radio | PhysicalRadio], moves: Moves, seed: int
    ) -> None:
        self._city, self._radios = city, radios
        ends_m = np.array([radio.terminal_enu_m for radio in radios]).reshape(-1, 3)
        ends_m[:, 2] -= city.ground_m(ends_m)
        places = [city.frame.to_geo(Vec3.of(end_m)) for end_m in ends_m]
        self.routes = {n - 1: route for n, route in find_routes(city, places, moves, seed).items()}
        self._errors = {
            terminal: Wander(_GPS_ERROR_M, _GPS_MEMORY_S, random.Random(f"gps {terminal} {seed}"))
            for terminal in self.routes
        }
        self.set_off_s, self._fixed_s, self._stepped_s = math.inf, -math.inf, -math.inf

    def set_off(self, time_s: float) -> None:
        """Start the routes' clock, unless it is running."""
        self.set_off_s = min(self.set_off_s, time_s)

    @property
    def arrival_s(self) -> float:
        """When the longest route ends."""
        return self.set_off_s + max(
            (each.times_s.item(-1) for each in self.routes.values()), default=0.0
        )

    def advance(self, time_s: float) -> tuple[TerminalFix, ...]:
        """Move the radios, and return the fixes that come now."""
        if not self.routes:
            return ()
        on_route_s = max(time_s - self.set_off_s + 1e-6, 0.0)
        if (step_s := on_route_s // _STEP_S * _STEP_S) != self._stepped_s:
            self._stepped_s = step_s
            self._move_radios(step_s)
        if abs(time_s - self._fixed_s) < _FIX_PERIOD_S - 1e-6:
            return ()
        self._fixed_s = time_s
        return tuple(self._fixes(on_route_s))

    def _move_radios(self, on_route_s: float) -> None:
        for terminal, route in self.routes.items():
            place_m, radio = route.place_at(on_route_s), self._radios[terminal]
            place_m = place_m.at_height(place_m.z + self._city.ground_m(np.array([place_m])).item())
            # A recorded track strays into houses. Its terminal did not.
            if math.dist(place_m, radio.terminal_enu_m) >= _STEP_M and not self._city.is_indoors(
                place_m
            ):
                radio.move_terminal(place_m)

    def _fixes(self, on_route_s: float) -> Iterator[TerminalFix]:
        for terminal, route in self.routes.items():
            error_m = self._errors[terminal].advance(_FIX_PERIOD_S)
            place = self._city.frame.to_geo(route.place_at(on_route_s).moved(error_m))
            yield TerminalFix(terminal, place.lat_deg, place.lon_deg)


def fix_topic_of(settings: Settings, number: int) -> str:
    """Return the topic on which a simulation publishes the fixes of a terminal that moves."""
    return settings.terminals[number - 1].fix_topic or f"terminal_{number}/fix"


def parse_moves(texts: str | Sequence[str]) -> dict[int, str]:
    """Read moves such as `2=walk` or `1=track.gpx`. One text may hold several, with `;` between."""
    moves: dict[int, str] = {}
    for text in filter(str.strip, texts.split(";")) if isinstance(texts, str) else texts:
        number, _, how = (part.strip() for part in text.partition("="))
        if not (number.isdecimal() and how):
            raise InputError(f"{text!r} is no move; write 2=walk, 2=drive or 2=track.gpx")
        if int(number) in moves:
            raise InputError(f"terminal {number} has two moves; give it one")
        moves[int(number)] = how
    return moves
