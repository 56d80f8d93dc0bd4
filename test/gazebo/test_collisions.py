"""Balls on rails run into Harmonic's city, and must stop where ours has a roof or a wall."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import shapely
from support import harmonic
from support.cities import ELL, city_of
from support.hills import ridge_m, write_model
from support.town import FRAME

from los_relay_search.geometry.vector import Vec3
from los_relay_search.resources import shipped
from los_relay_search.world.gazebo.sdf import Gazebo, take_off_place, world_name, write_sdf
from los_relay_search.world.generate import generate_city
from los_relay_search.world.load import load_city

pytestmark = pytest.mark.parametrize("gazebo", [Gazebo.HARMONIC], indirect=True, ids=["harmonic"])

RADIUS_M, RUN_M, COUNT = 0.3, 1.5, 30
UP, EAST = (0, 0, 1), (1, 0, 0)


def drops(city, chance):
    """Return where balls should come to rest on roofs, in courtyards and in streets."""
    holes = [shapely.Polygon(hole) for each in city.footprints_enu_m for hole in each.interiors]
    yards_m = shapely.get_coordinates(shapely.point_on_surface(holes[:COUNT]))
    yards_m = np.unique(yards_m, axis=0)  # Two parts of a building may share a courtyard.
    anywhere_m = chance.uniform(city.bounds_m[:2], city.bounds_m[2:], (4 * COUNT, 2))
    points_m = np.vstack([yards_m, anywhere_m])
    walls = shapely.union_all(shapely.boundary(city.footprints_enu_m))
    points_m = points_m[shapely.distance(shapely.points(points_m), walls) > 1][: 2 * COUNT]
    return np.column_stack([points_m, city.roof_height_m(points_m) + RADIUS_M])


def bumps(city, chance):
    """Return where balls that run east should touch the middle of a wall."""
    stops_m = []
    for number in chance.permutation(len(city.buildings)):
        ring_m = shapely.get_coordinates(
            shapely.orient_polygons(city.footprints_enu_m[number]).exterior
        )
        edges_m = np.diff(ring_m, axis=0)
        wall = edges_m[:, 1].argmin()  # Anticlockwise, a west wall runs south.
        outward = np.array([edges_m[wall, 1], -edges_m[wall, 0]]) / np.hypot(*edges_m[wall])
        stop_m = ring_m[wall] + edges_m[wall] / 2 + RADIUS_M * outward
        run = shapely.LineString([stop_m - (RUN_M, 0), stop_m])
        is_free = shapely.distance(run, city.footprints_enu_m).min() > RADIUS_M - 0.001
        if is_free and outward[0] < -0.6:
            stops_m.append([*stop_m, city.heights_m[number] / 2])
        if len(stops_m) == COUNT:
            return np.array(stops_m)
    raise AssertionError("too few open walls")


def ball(number, start_m, axis):
    return (
        f"<model name='ball_{number}'><pose>{' '.join(map(str, start_m))} 0 0 0</pose>"
        f"<link name='link_{number}'><collision name='c'><geometry><sphere><radius>{RADIUS_M}"
        "</radius></sphere></geometry><surface><friction><ode><mu>0</mu><mu2>0</mu2></ode>"
        "</friction></surface></collision></link><joint name='rail' type='prismatic'>"
        f"<parent>world</parent><child>link_{number}</child>"
        f"<axis><xyz>{' '.join(map(str, axis))}</xyz></axis></joint></model>"
    )


def misses_m(world_file, name):
    """Return how far each ball stops from where it should, and the server's log."""
    city, chance = load_city(world_file), np.random.default_rng(0)
    fallen_m, bumped_m = drops(city, chance), bumps(city, chance)
    assert len(fallen_m) == 2 * COUNT
    assert 0.1 < (fallen_m[:, 2] > 1).mean() < 0.9
    starts_m = np.vstack([fallen_m + RUN_M * np.array(UP), bumped_m - RUN_M * np.array(EAST)])
    ends_m, log = rests_m(world_file, name, starts_m, [UP] * len(fallen_m) + [EAST] * len(bumped_m))
    return np.linalg.norm(ends_m - np.vstack([fallen_m, bumped_m]), axis=1), log


def rests_m(world_file, name, starts_m, axes):
    """Return where balls on rails come to rest, and the server's log."""
    balls = "".join(map(ball, range(len(axes)), starts_m, axes))
    text = world_file.read_text("utf-8").replace("</world>", f"{balls}</world>")
    world_file.write_text(
        re.sub("<gravity>.*</gravity>", "<gravity>3 0 -3</gravity>", text), "utf-8"
    )
    environment, time_s = harmonic.private_environment(world_file.parent), 0
    with harmonic.serving(world_file, environment) as log:
        while time_s < 3:
            time_s, places_m = harmonic.places_m(name, environment)
    ends_m = [np.add(places_m[f"ball_{n}"], places_m[f"link_{n}"]) for n in range(len(axes))]
    return np.array(ends_m), log.read_text()


@pytest.mark.usefixtures("gazebo")
@pytest.mark.parametrize("form", ["shipped", "mesh", "large"])
def test_every_roof_wall_and_courtyard_is_where_we_have_it(form, tmp_path):
    city = generate_city(seed=1, size_m=3000) if form == "large" else load_city("helsinki")
    path = tmp_path / "city.sdf"
    if form == "shipped":
        path.write_bytes((shipped("sim_worlds") / "helsinki.sdf").read_bytes())
    else:
        as_mesh = True if form == "mesh" else None
        assert write_sdf(city, path, Gazebo.HARMONIC, take_off_place(city), as_mesh=as_mesh)

    off_m, log = misses_m(path, world_name(city))

    print(f"{form}: {len(city.buildings)} buildings, worst miss {off_m.max():.3f} m")  # noqa: T201
    assert off_m.max() < 0.05
    assert "[Err]" not in log


@pytest.mark.usefixtures("gazebo")
def test_a_ridge_is_solid_where_its_model_has_it(tmp_path):
    city, path = load_city(write_model(tmp_path / "ridge.tif")), tmp_path / "ridge.sdf"
    home, far = FRAME.to_geo(Vec3(0, 0, 0)), FRAME.to_geo(Vec3(900, 0, 2))
    write_sdf(city, path, Gazebo.HARMONIC, take_off_place(city, [far], home), [far])
    east_m, north_m = np.random.default_rng(0).uniform((20, -150), (900, 150), (COUNT, 2)).T
    ground_m = ridge_m(east_m, north_m)
    starts_m = np.column_stack([east_m, north_m, ground_m + RADIUS_M + RUN_M])
    ends_m, log = rests_m(path, "ridge", starts_m, [UP] * COUNT)
    off_m = np.abs(ends_m[:, 2] - RADIUS_M - ground_m)
    print(f"ridge: worst miss {off_m.max():.2f} m")  # noqa: T201
    assert off_m.max() < 1.0  # Cells of 20 by 30 m cut the corners of a smooth ridge.
    assert "[Err]" not in log


@pytest.mark.usefixtures("gazebo")
def test_ruby_in_a_citys_text_is_not_run(tmp_path):
    marker, path = tmp_path / "ran", tmp_path / "city.sdf"
    ruby = f"<% File.write({list(bytes(marker))}.pack('c*'), '') %>"

    def serve():
        command = ["gz", "sim", "-r", "-s", "--iterations", "1", path]
        environment = harmonic.private_environment(tmp_path) | {"LC_ALL": "C"}
        subprocess.run(command, env=environment, check=True, timeout=harmonic.PATIENCE_S)

    city = replace(city_of((ELL, 9.0, ruby)), name=ruby, credit=f"© <%5 error, 95%> {ruby}")
    write_sdf(city, path, Gazebo.HARMONIC, take_off_place(city))
    serve()
    assert not marker.exists()

    path.write_text(path.read_text("utf-8").replace("< % F", "<% F"), "utf-8")
    serve()
    assert marker.exists()  # So this Gazebo does run Ruby, and the test can fail.
