"""Starts real PX4 SITL with its built-in SIH quadrotor."""

import os
import shutil
from pathlib import Path

import pytest

from los_relay_search.sim.processes import Simulation

BUILD = os.environ.get("LOS_RELAY_PX4")
PATIENCE_S = 600
needs_px4 = pytest.mark.skipif(not BUILD, reason="LOS_RELAY_PX4 does not name a built PX4")


def start_px4(station, folder, **variables):
    build, work = Path(BUILD), folder / "px4"
    work.mkdir()
    assert shutil.which(build / "bin/px4"), f"{build}/bin/px4 is not a program"
    if "PX4_PARAM_" not in (build / "etc/init.d-posix/rcS").read_text():
        variables = _for_1_14(variables, work)
    environment = {**os.environ, "PX4_SIM_MODEL": "sihsim_quadx", **variables}
    px4 = [str(build / "bin/px4"), "-d", str(build / "etc")]
    station.processes.start("px4", px4, cwd=work, env=environment)


def _for_1_14(variables, work):
    """It takes its home in 1e-7 degree, and its parameters from a script on the PATH."""
    told = {"PATH": f"{work}:{os.environ['PATH']}"}
    script = "param set BAT1_V_LOAD_DROP 0\n"  # It corrects for a sag that it does not simulate.
    for name, value in variables.items():
        if name.startswith("PX4_PARAM_"):
            script += f"param set {name.removeprefix('PX4_PARAM_')} {value}\n"
        else:
            told[name] = str(round(float(value) * 1e7)) if name.startswith("PX4_HOME_L") else value
    (work / "px4-rc.params").write_text(script)
    return told


def start_nodes(station, world, settings, radio, moves=""):
    nodes = Simulation(str(world), settings, radio=radio, is_sitl=True, moves=moves).nodes()
    nodes["relay_search"]["use_sim_time"] = False  # As on an aircraft.
    station.processes.start_node("simulated_radios", nodes["simulated_radios"])
    station.processes.start_node("relay_search", nodes["relay_search"])
    return nodes["relay_search"]
