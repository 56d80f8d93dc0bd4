"""Every path from one terminal to any point of a city."""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.diffraction import Profiles
from los_relay_search.sim.propagation.beams import Tracer
from los_relay_search.sim.propagation.direct import DirectPath
from los_relay_search.sim.propagation.reflections import Paths, Reflections
from los_relay_search.world.city import City
from los_relay_search.world.hill_horizon import LOOKS
from los_relay_search.world.horizon import Horizon

_LIGHT_M_S = 299_792_458.0


class Propagation:
    """Traces the city once, and then answers for any points. Positions are in the city's frame."""

    def __init__(
        self, city: City, terminal_enu_m: Vec3, frequency_hz: float, wall_loss_db: float = 0.0
    ) -> None:
        wavelength_m = _LIGHT_M_S / frequency_hz
        self.horizon = city.horizon(terminal_enu_m)
        self.gain_at_1_m = (wavelength_m / (4 * math.pi)) ** 2
        self._ground, self._wavelength_m = city.ground, wavelength_m
        walls_alone = self.horizon
        if city.ground:
            walls_alone = Horizon(terminal_enu_m, city.walls, city.roof_height_m)
        tracer = Tracer(terminal_enu_m, city.walls)
        self._direct = DirectPath(walls_alone, tracer.direct, wavelength_m)
        beams = list(tracer.reflections())
        self._reflections = Reflections(beams, wavelength_m, frequency_hz, wall_loss_db)

    def paths(self, points_enu_m: Floats) -> Paths:
        """Return each point's direct path, and then all the reflected ones."""
        east_m, north_m, up_m = self.horizon.terminal_enu_m
        ground_m = points_enu_m[:, 0] + 1j * points_enu_m[:, 1]
        rise_m = points_enu_m[:, 2] - up_m
        direct = Paths(
            np.arange(len(points_enu_m)),
            ground_m - complex(east_m, north_m),
            rise_m,
            self._direct.gain(points_enu_m),
        )
        reflected = self._reflections.paths(ground_m, rise_m)
        paths = Paths._make(map(np.concatenate, zip(direct, reflected, strict=True)))
        if self._ground is None:
            return paths
        # The walls that reflect are near the terminal, so every path crosses the same hills.
        terminal_m = np.array(self.horizon.terminal_enu_m)
        profiles = Profiles.of(self._ground, terminal_m, points_enu_m, LOOKS)
        hills = 10 ** (-profiles.loss_db(self._wavelength_m) / 10)
        return paths._replace(gain=paths.gain * hills[paths.point])
