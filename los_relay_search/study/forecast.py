"""What a map says of the links before any flight: each one's gain table, and its SNR anywhere."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest

import contourpy
import numpy as np
import shapely

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3, middle_of
from los_relay_search.link.radio_map import gain_table
from los_relay_search.link.radio_map.gain_table import GainTable
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.terminals import QUORUM
from los_relay_search.mission import prior
from los_relay_search.search.belief import LinkPrior
from los_relay_search.search.strategy import site_scale
from los_relay_search.sim.propagation.paths import Propagation
from los_relay_search.sim.radios.physical import PhysicalRadio
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.world.city import City

_UPPER_OVER_FLOOR_M, _FARTHEST_M, _DEEPEST_DB = 60.0, 600.0, -40.0
_BEYOND_TERMINALS_M, _STEP_M, _HEIGHTS, _LEAST_RISE_M = 190.0, 5.0, 7, 90.0
_FAR_STEPS = 140
_CHUNK = 256


class MapForecast:
    """Positions are in the city's frame.

    Attributes:
        gain_tables: One for each terminal; none at the scale of hills, which the node reads itself.
        is_far: Whether the site is at the scale of hills.
        specs: Each link's radio.
        needs_db: The SNR that each needs: what is asked, and at least its radio's sensitivity.
        east_m: The columns of `least_margin_db`.
        north_m: Its rows.
        heights_m: Its layers, over the ground.
        least_margin_db: The least of the links' SNRs over their needs; NaN outside the airspace.
        best_m: The place that meets most needs, and those by most.
        best_snrs_db: Each link's SNR there.
    """

    def __init__(
        self,
        city: City,
        terminals_m: Sequence[Vec3],
        radio: RadioFile,
        airspace: Airspace,
        needs_db: Sequence[float] | float = -math.inf,
    ) -> None:
        self.city, self.terminals_m = city, terminals_m
        self.specs = specs = [radio.link(number) for number in range(1, len(terminals_m) + 1)]
        self.needs_db = np.maximum(needs_db, [spec.sensitivity_snr_db for spec in specs])
        self._radios = [
            PhysicalRadio(city, at_m, spec, "")
            for at_m, spec in zip(terminals_m, specs, strict=True)
        ]
        self.is_far = is_far = site_scale(terminals_m, airspace) > 1
        near = [] if is_far else self._radios
        self.gain_tables = [_gain_table(each.propagation, airspace) for each in near]
        middle_m = middle_of(terminals_m)
        spread_m = max(np.hypot(at_m.x - middle_m.x, at_m.y - middle_m.y) for at_m in terminals_m)
        reach_m = max(spread_m + 100.0, _BEYOND_TERMINALS_M)
        if is_far and airspace.fence:
            box_m = np.reshape(airspace.fence.area.bounds, (2, 2))
            middle_m, reach_m = (
                Vec3.of(np.r_[box_m.mean(axis=0), 0]),
                np.ptp(box_m, axis=0).max() / 2,
            )
        steps = min(round(2 * reach_m / _STEP_M), _FAR_STEPS if is_far else 200)
        side_m = np.linspace(-reach_m, reach_m, steps + 1)
        self.east_m, self.north_m = side_m + middle_m.x, side_m + middle_m.y
        top_m = min(airspace.ceiling_m, airspace.floor_m + max(_LEAST_RISE_M, spread_m))
        self.heights_m = np.linspace(airspace.floor_m, top_m, 2 if is_far else _HEIGHTS)
        z_m, y_m, x_m = np.meshgrid(self.heights_m, self.north_m, self.east_m, indexing="ij")
        points_m = np.column_stack([x_m.ravel(), y_m.ravel(), z_m.ravel()])
        points_m[:, 2] += city.ground_m(points_m)
        allowed_m = airspace.clamp(points_m)
        margins_db = self.levels_db(allowed_m) - self.needs_db[:, None]
        least_db = margins_db.min(axis=0)
        met = (margins_db >= 0).sum(axis=0)
        least_met_db = margins_db.min(axis=0, where=margins_db >= 0, initial=math.inf)
        is_a_relay = met.max() >= QUORUM  # Serving one is none.
        best = np.lexsort([least_met_db, met])[-1] if is_a_relay else least_db.argmax()
        self.best_m = Vec3.of(allowed_m[best])
        self.best_snrs_db = margins_db[:, best] + self.needs_db
        is_inside = np.abs(allowed_m - points_m).max(axis=1) < 1e-6
        self.least_margin_db = np.where(is_inside, least_db, np.nan).reshape(z_m.shape)

    @cached_property
    def served_area(self) -> shapely.MultiPolygon:
        """The ground over which every need is met at some height."""
        margin_db = np.nan_to_num(np.fmax.reduce(self.least_margin_db), nan=-1e3)
        lines = contourpy.contour_generator(self.east_m, self.north_m, margin_db)
        parts = zip(*lines.filled(0.0, math.inf), strict=True)
        rings = (np.split(corners_m, offsets[1:-1]) for corners_m, offsets in parts)
        return shapely.MultiPolygon([(outline, holes) for outline, *holes in rings])

    def levels_db(self, points_m: Floats) -> Floats:
        """Return each link's SNR (rows) at each place (columns), with the edges a little soft."""
        if not self.gain_tables:
            return np.array([radio.expected_snr_db(points_m) for radio in self._radios])
        levels_db = []
        for at_m, radio, each in zip(self.terminals_m, self._radios, self.gain_tables, strict=True):
            excess_db, _ = each.look_up(View(at_m, points_m), points_m[:, 2] - at_m.z, blur=0)
            levels_db.append(radio.free_space_snr_db(points_m) + excess_db)
        return np.array(levels_db)

    def prior_json(self) -> str:
        """Return the prior. It has no level to expect, because a map cannot know the radios'."""
        known = [
            LinkPrior(at_m, gain_table=each)
            for at_m, each in zip_longest(self.terminals_m, self.gain_tables)
        ]
        return prior.to_json(self.city.frame, known, self.best_m, is_hilly=bool(self.city.ground))


def _gain_table(propagation: Propagation, airspace: Airspace) -> GainTable:
    terminal_m = propagation.horizon.terminal_enu_m
    antenna_m = airspace.height_of(terminal_m)
    low_m = airspace.floor_m - antenna_m
    high_m = min(airspace.floor_m + _UPPER_OVER_FLOOR_M, airspace.ceiling_m) - antenna_m
    rise_m, azimuth_rad, elevation_rad = (
        axis.ravel()
        for axis in np.meshgrid(
            (low_m, high_m), gain_table.AZIMUTHS_RAD, gain_table.ELEVATIONS_RAD, indexing="ij"
        )
    )
    range_m = np.minimum(rise_m / np.tan(elevation_rad), _FARTHEST_M)
    rays_m = range_m * np.array([np.cos(azimuth_rad), np.sin(azimuth_rad), np.tan(elevation_rad)])
    gains = np.zeros(len(range_m))
    for first in range(0, len(gains), _CHUNK):
        paths = propagation.paths(rays_m.T[first : first + _CHUNK] + terminal_m)
        np.add.at(
            gains, first + paths.point, paths.gain / (abs(paths.ground_m) ** 2 + paths.rise_m**2)
        )
    excess_db = 10 * np.log10(gains * (rays_m**2).sum(axis=0) + 10 ** (_DEEPEST_DB / 10))
    return GainTable((low_m, high_m), excess_db.reshape(2, gain_table.SECTORS, gain_table.BANDS))
