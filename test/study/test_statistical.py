import numpy as np
import pytest
from support.searching import dense_scenes, walled_scene

from los_relay_search.settings.objectives import Channel
from los_relay_search.study.statistical import SightModel, statistical_place_m


def test_the_chance_is_equation_12_in_degrees():
    assert SightModel(2.6, 0.05).chance(np.array([22.6])) == pytest.approx(1 / (1 + 2.6 / np.e))


def test_the_fit_predicts_rays_from_other_terminals():
    scenes = dense_scenes(30)
    model = SightModel.fit(scenes[0].city)
    azimuths_rad = np.linspace(0, 2 * np.pi, 100)
    for elevation_deg in (20.0, 45.0, 70.0):
        rise = np.full(100, np.tan(np.radians(elevation_deg)))
        rays_m = 1000 * np.column_stack([np.cos(azimuths_rad), np.sin(azimuths_rad), rise])
        seen = [h.sees(rays_m + h.terminal_enu_m) for scene in scenes for h in scene.horizons]
        assert model.chance(np.array(elevation_deg)) == pytest.approx(np.mean(seen), abs=0.08)


def test_it_climbs_to_the_elevation_that_the_model_calls_clear():
    place_m = statistical_place_m(walled_scene(), SightModel(60, 100), Channel())
    assert place_m == pytest.approx((0, 0, 50 * np.tan(np.radians(60))), abs=1.5)
    assert statistical_place_m(walled_scene(), SightModel(1, 100), Channel()) == (0, 0, 50)
