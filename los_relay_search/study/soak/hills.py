"""The ground of a soak over terrain: a piece of real hills, and a model of them that is wrong."""

import random
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from los_relay_search.geometry.frames import FrameShift, LocalFrame
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.terrain import Terrain
from los_relay_search.settings.schema import Settings
from los_relay_search.world.hills import sample_heights_m

# The sample has cells of 90 m. Shrunk, it has a ridge in every few hundred metres.
_CELLS, _CELL_M = 120, 25.0
_ERROR_SD_M, _WORST_ERROR_M = 3.0, 7.0  # Twice the worst is the default `terrain.error_m`.


class Hills(NamedTuple):
    """Both are in the town's frame, with heights from the lowest."""

    truth: Ground
    model: Ground
    town_frame: LocalFrame

    def read_terrain(self, settings: Settings, frame: LocalFrame) -> Terrain:
        """Stand for the node's reading of `terrain.file`."""
        ground = self.model.in_frame(FrameShift(frame, self.town_frame).of_rows)
        return Terrain(ground.zero_at(0.0, 0.0), settings.fence.build(frame))


def draw_hills(chance: random.Random, town_frame: LocalFrame, steepness: float) -> Hills:
    """Cut out a piece, with slopes so many times the real ones. One model in six has a void."""
    sample_m, numbers = sample_heights_m()[0], np.random.default_rng(chance.getrandbits(64))
    row, column = (numbers.integers(size - _CELLS) for size in sample_m.shape)
    true_m = sample_m[row : row + _CELLS, column : column + _CELLS] * (steepness * _CELL_M / 90)
    error_m = ndimage.gaussian_filter(numbers.normal(size=true_m.shape), 2)
    error_m = (error_m * _ERROR_SD_M / error_m.std()).clip(-_WORST_ERROR_M, _WORST_ERROR_M)
    to_cell, is_void = np.zeros((2, 6)), np.zeros(true_m.shape, bool)
    to_cell[:, 0], to_cell[0, 2], to_cell[1, 1] = _CELLS / 2, -1 / _CELL_M, 1 / _CELL_M
    truth = Ground(true_m.astype(np.float32), is_void.copy(), to_cell, float(true_m.min()))
    if chance.random() < 1 / 6:
        is_void[tuple(numbers.integers(-20, 20, 2) + _CELLS // 2)] = True
    model_m = true_m + error_m + chance.uniform(-50, 50)  # From another datum, too.
    model = replace(truth, heights_m=model_m.astype(np.float32), is_void=is_void)
    return Hills(truth, model, town_frame)
