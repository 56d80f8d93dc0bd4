"""Mean received power at 2.4 and 28 GHz, ours against Sionna RT's.

    apt-get install libllvm19 && pip install sionna-rt
    export DRJIT_LIBLLVM_PATH=/usr/lib/x86_64-linux-gnu/libLLVM.so.19.1
    python benchmarks/propagation.py [CITY ...] [--seed N] [--csv OUT.csv]

Both have isotropic, vertically polarised antennas, and thick concrete for walls, roofs and ground.
Both add up the paths' powers, and ours has no scatter. Sionna takes four bounces, the ground's
included, and diffracts once. Points where it finds no path are counted, and left out of the rest.
Exits with 1 if the median difference passes 1 dB in sight, or 3 dB out of it.
"""

import argparse
import csv
import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from sionna import rt  # Before mitsuba, whose variant it chooses.

# isort: split
import mitsuba

from los_relay_search.sim.radios.physical import PhysicalRadio
from los_relay_search.sim.radios.spec import AntennaSpec, RadioSpec, ScatterSpec
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs

FREQUENCIES_HZ = (2.4e9, 28e9)
TERMINALS, POINTS_EACH = 4, 30
TERMINAL_HEIGHT_M = 1.5
RADIUS_M, ABOVE_FLOOR_M = 200.0, 60.0
SIONNA_RAYS = 100_000
SIONNA_BATCH = 5  # Given 30 receivers at once, it loses paths that it finds for each alone.
TARGETS_DB = {True: 1.0, False: 3.0}


class Row(NamedTuple):
    """One point. Powers are in dB over that of free space, so that range explains nothing."""

    city: str
    frequency_hz: float
    in_sight: bool
    ours_db: float
    sionna_db: float


def scene_of(city):
    """Return Sionna's scene: the walls, the roofs and the ground, all facing outwards."""
    x1, y1, x2, y2, top = city.walls
    foot = np.zeros_like(top)
    quads = np.array([(x1, y1, foot), (x2, y2, foot), (x2, y2, top), (x1, y1, top)])
    ground = 2 * max(map(abs, city.bounds_m)) * np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0)])
    pieces = shapely.constrained_delaunay_triangles(city.footprints_enu_m)
    corners, building = shapely.get_coordinates(shapely.orient_polygons(pieces), return_index=True)
    roofs = np.column_stack([corners, city.heights_m[building]]).reshape(-1, 4, 3)[:, :3]
    walls = quads.transpose(2, 0, 1)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)
    # Sionna finds its wedges where triangles share their corners.
    corners = np.vstack([walls, roofs, [ground, -ground]]).reshape(-1, 3).astype(np.float32)
    vertices, faces = np.unique(corners, axis=0, return_inverse=True)
    mesh = mitsuba.Mesh("city", len(vertices), faces.size // 3)
    parameters = mitsuba.traverse(mesh)
    parameters["vertex_positions"] = vertices.ravel()
    parameters["faces"] = faces.astype(np.uint32).ravel()
    parameters.update()
    scene = rt.load_scene()
    concrete = rt.ITURadioMaterial("concrete", "concrete", thickness=2.0)
    scene.edit(add=rt.SceneObject(mi_mesh=mesh, name="city", radio_material=concrete))
    array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = array
    return scene


def sionna_gains_db(scene, terminal_m, points_m, frequency_hz):
    scene.frequency = frequency_hz
    batches_m = np.split(points_m, range(SIONNA_BATCH, len(points_m), SIONNA_BATCH))
    return np.concatenate([solve_db(scene, terminal_m, batch_m) for batch_m in batches_m])


def solve_db(scene, terminal_m, points_m):
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("terminal", position=list(terminal_m)))
    for number, point_m in enumerate(points_m.tolist()):
        scene.add(rt.Receiver(f"point-{number}", position=point_m))
    paths = rt.PathSolver()(
        scene, max_depth=4, samples_per_src=SIONNA_RAYS, refraction=False, diffraction=True
    )
    powers = sum(part.numpy().astype(float) ** 2 for part in paths.a)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(powers.reshape(len(points_m), -1).sum(axis=1))


def our_gains_db(city, terminal_m, points_m, frequency_hz):
    antenna = AntennaSpec("isotropic")
    spec = RadioSpec(
        frequency_hz,
        bandwidth_hz=1e6,
        transmit_power_dbm=0.0,
        terminal_antenna=antenna,
        aircraft_antenna=antenna,
        scatter=ScatterSpec(sigma_db=0.0),
    )
    return PhysicalRadio(city, terminal_m, spec, "").mean_snr_db(points_m) + spec.noise_dbm


def points_about(terminal_m, floor_m, random):
    ranges_m = random.uniform(10, RADIUS_M, POINTS_EACH)
    offsets_m = ranges_m * np.exp(1j * random.uniform(0, math.tau, POINTS_EACH))
    heights_m = floor_m + random.uniform(0, ABOVE_FLOOR_M, POINTS_EACH)
    return np.column_stack(
        [terminal_m.x + offsets_m.real, terminal_m.y + offsets_m.imag, heights_m]
    )


def compare(name, seed):
    city, random = load_city(name), np.random.default_rng(seed)
    scene = scene_of(city)
    for pair in draw_pairs(city, TERMINALS, seed):
        terminal_m = city.frame.to_enu(pair.terminal_1).at_height(TERMINAL_HEIGHT_M)
        points_m = points_about(terminal_m, pair.min_altitude_m, random)
        in_sight = city.horizon(terminal_m).sees(points_m).tolist()
        ranges_m = np.linalg.norm(points_m - terminal_m, axis=1)
        for frequency_hz in FREQUENCIES_HZ:
            free_db = -20 * np.log10(4 * math.pi * ranges_m * frequency_hz / 299_792_458)
            ours_db = our_gains_db(city, terminal_m, points_m, frequency_hz) - free_db
            theirs_db = sionna_gains_db(scene, terminal_m, points_m, frequency_hz) - free_db
            for cells in zip(in_sight, ours_db, theirs_db, strict=True):
                yield Row(city.name, frequency_hz, *cells)


def report(label, rows):
    """Print a line for each frequency and kind of point, and tell whether all meet the target."""
    has_passed = True
    for frequency_hz in FREQUENCIES_HZ:
        for in_sight, target_db in TARGETS_DB.items():
            group = [r for r in rows if (r.frequency_hz, r.in_sight) == (frequency_hz, in_sight)]
            found = [(row.ours_db, row.sionna_db) for row in group if math.isfinite(row.sionna_db)]
            if len(found) < 3:
                continue
            ours_db, theirs_db = np.array(found).T
            differences_db = ours_db - theirs_db
            median_db = np.median(differences_db)
            half_db, most_db = np.percentile(abs(differences_db), [50, 90])
            print(
                f"{label:<24}{frequency_hz / 1e9:>5g}  {'in sight' if in_sight else 'blocked':<9}"
                f"{len(group):>6}{len(group) - len(found):>9}{median_db:>+11.1f}"
                f"{half_db:>13.1f}{most_db:>9.1f}"
                f"{np.corrcoef(ours_db, theirs_db)[0, 1]:>13.2f}",
                flush=True,
            )
            has_passed &= abs(median_db) <= target_db
    return has_passed


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("cities", nargs="*", default=["helsinki", "map_c"], metavar="CITY")
    parser.add_argument("--seed", type=int, default=0, help="picks the terminals and the points")
    parser.add_argument("--csv", type=Path, help="write a row for each point")
    options = parser.parse_args()
    print(
        f"{'city':<24}  GHz  kind     points  no path  median dB  median |dB|  90 % dB  correlation"
    )
    rows = []
    for name in options.cities:
        its_rows = list(compare(name, options.seed))
        report(its_rows[0].city, its_rows)
        rows += its_rows
    if options.csv:
        with options.csv.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([Row._fields, *rows])
    return 0 if report("all", rows) else 1


if __name__ == "__main__":
    sys.exit(main())
