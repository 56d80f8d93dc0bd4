"""What stands along the straight path from a terminal to the aircraft."""

import math

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.world.city import City

_LOOKS, _NEAR = 500, 25  # In the first few, the ground is near every path.
_LIGHT_M_S = 299_792_458.0
_CLEAR_SHARE = 0.6  # With this much of the first Fresnel zone clear, a path loses nothing.


class PathProfile:
    """Heights are in the city's frame, at even steps from the terminal.

    Attributes:
        along_m: The distance over the ground.
        ground_m: The ground there.
        tops_m: The roof, or else the ground.
        ray_m: The straight path.
        fresnel_m: The radius of the first Fresnel zone about it.
    """

    def __init__(self, city: City, terminal_m: Vec3, station_m: Vec3, frequency_hz: float) -> None:
        line_m, shares = np.linspace(terminal_m, station_m, _LOOKS), np.linspace(0, 1, _LOOKS)
        self.along_m, self.ray_m = shares * math.dist(terminal_m[:2], station_m[:2]), line_m[:, 2]
        self.ground_m = city.ground_m(line_m)
        self.tops_m = np.maximum(city.roof_height_m(line_m[:, :2]), self.ground_m)
        self._length_m = math.dist(terminal_m, station_m)
        self.fresnel_m = np.sqrt(_LIGHT_M_S / frequency_hz * self._length_m * shares * (1 - shares))

    def obstacle(self) -> str:
        """Say what is most in the way, or that nothing is."""
        over_m = self.tops_m - self.ray_m
        worst = _NEAR + (over_m[_NEAR:-1] / np.maximum(self.fresnel_m[_NEAR:-1], 1e-3)).argmax()
        worst = over_m.argmax() if over_m.max() > 0 else worst
        what = "a building" if self.tops_m[worst] > self.ground_m[worst] else "the ground"
        what += f" {self.along_m[worst]:.0f} m from it"
        if over_m[worst] > 0:
            return f"{what} stands {math.ceil(over_m[worst])} m above its path"
        if -over_m[worst] < _CLEAR_SHARE * self.fresnel_m[worst]:
            return f"{what} comes within {math.ceil(-over_m[worst])} m of its path"
        return (
            f"its path of {self._length_m:.0f} m is clear, so its radio or its antenna is too weak"
        )
