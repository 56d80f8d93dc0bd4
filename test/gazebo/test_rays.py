"""Classic's own rays through each shipped world, against ours through the city it was made of."""

import numpy as np
import pytest
import shapely
from support import gzserver
from support.cities import read_terminals

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.resources import shipped
from los_relay_search.world.gazebo.sdf import Gazebo, take_off_place
from los_relay_search.world.load import load_city, shipped_worlds
from los_relay_search.world.pairs import draw_pairs


def viewpoints(city):
    """Four places in the streets, one in the largest courtyard and one over a roof."""
    pairs = draw_pairs(city, 4, seed=1)
    streets = [city.frame.to_enu(pair.terminal_1).at_height(1.5) for pair in pairs]
    holes = [shapely.Polygon(hole) for shape in city.footprints_enu_m for hole in shape.interiors]
    holes.sort(key=lambda hole: -hole.area)
    yards = (Vec3(*hole.representative_point().coords[0], 1.5) for hole in holes)
    yard = next(place for place in yards if not city.is_indoors(place))
    roof_xy_m = city.footprints_enu_m[0].representative_point().coords[0]
    roof_m = city.roof_height_m(np.array([roof_xy_m]))[0]
    return [*streets, yard, Vec3(*roof_xy_m, roof_m + 2)]


def agreement(city, world_path, take_off, folder):
    """Return Gazebo's log and, for each ray, its verdict and ours."""
    world_frame = LocalFrame(take_off.lat_deg, take_off.lon_deg)
    origins_m = [world_frame.to_enu(city.frame.to_geo(place)) for place in viewpoints(city)]
    log, ranges_m = gzserver.scan(world_path, origins_m, folder)
    lengths_m = np.random.default_rng(0).uniform(5, 400, ranges_m.shape)
    ours = []
    for origin_m, length_m in zip(origins_m, lengths_m, strict=True):
        points_m = np.vstack([origin_m, origin_m + gzserver.DIRECTIONS * length_m[:, None]])
        terminal, *ends = (city.frame.to_enu(world_frame.to_geo(Vec3.of(p))) for p in points_m)
        ours.append(city.horizon(terminal).sees(np.array(ends)))
    return log, ranges_m > lengths_m, np.array(ours)


@pytest.mark.usefixtures("gazebo")
@pytest.mark.parametrize("gazebo", [Gazebo.CLASSIC], indirect=True, ids=["classic"])
@pytest.mark.parametrize("name", shipped_worlds())
def test_gazebo_loads_the_world_and_its_rays_agree_with_ours(name, tmp_path):
    city, folder = load_city(name), shipped("sim_worlds")
    take_off = take_off_place(city, read_terminals(folder / f"{name}.yaml"))

    log, theirs, ours = agreement(city, folder / f"{name}.world", take_off, tmp_path)

    print(f"{name}: {(theirs == ours).sum()} of {ours.size} agree, {ours.mean():.0%} clear")  # noqa: T201
    assert "Unable to extrude" not in log
    assert "Unable to triangulate" not in log
    assert ours.size == 3000
    assert 0.1 < ours.mean() < 0.9
    assert (theirs == ours).mean() >= 0.999
