"""Runs Gazebo Classic's server, and casts its rays with laser sensors that need no plugin."""

import os
import re
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import numpy as np

REACH_M = 600.0
YAWS_RAD = np.linspace(-3.1, 3.13, 50)
PITCHES_RAD = np.linspace(-0.12, 0.9, 10)
# In the order of a scan's ranges: row by row, from the lowest.
DIRECTIONS = np.array(
    [
        (np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch))
        for pitch in PITCHES_RAD
        for yaw in YAWS_RAD
    ]
)
PATIENCE_S = 120


@contextmanager
def running(command, environment, **options):
    process = subprocess.Popen(command, env=environment, text=True, **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()


def scan(world_path, origins_m, folder):
    """Load a world. Return the server's log, and each origin's range in each direction."""
    environment = os.environ | {
        "GAZEBO_MASTER_URI": f"http://127.0.0.1:{_free_port()}",
        "GAZEBO_IP": "127.0.0.1",
        "IGN_IP": "127.0.0.1",
        "GAZEBO_MODEL_DATABASE_URI": "",
        "HOME": str(folder),
    }
    probe, log = folder / "probe.sdf", folder / "gzserver.log"
    probe.write_text(_probe(origins_m))
    with ExitStack() as stack:
        output = {"stdout": stack.enter_context(log.open("w")), "stderr": subprocess.STDOUT}
        server = stack.enter_context(
            running(["gzserver", "--verbose", world_path], environment, **output)
        )

        def wait_for_topics(ending, count):
            deadline_s = time.monotonic() + PATIENCE_S
            while server.poll() is None and time.monotonic() < deadline_s:
                listed = _gz(environment, "topic", "--list").split()
                if len(topics := sorted(name for name in listed if name.endswith(ending))) >= count:
                    return topics
                time.sleep(0.5)
            raise AssertionError(f"gzserver gave no {ending} topic:\n{log.read_text()[-2000:]}")

        wait_for_topics("/physics/contacts", 1)
        _gz(environment, "model", "--spawn-file", probe, "--model-name", "probe")
        topics = wait_for_topics("/scan", len(origins_m))
        return log.read_text(), np.array([_ranges_m(environment, topic) for topic in topics])


def _ranges_m(environment, topic):
    for seconds in ("1", "4", "16"):
        text = _gz(environment, "topic", "--echo", topic, "--duration", seconds)
        if len(ranges_m := re.findall(r"ranges: (\S+)\n", text)) >= len(DIRECTIONS):
            return list(map(float, ranges_m[: len(DIRECTIONS)]))
    raise AssertionError(f"no scan came on {topic}")


def _gz(environment, *arguments):
    options = {"capture_output": True, "text": True, "timeout": PATIENCE_S}
    return subprocess.run(["gz", *arguments], env=environment, check=False, **options).stdout


def _probe(origins_m):
    sweeps = "".join(
        f"<{axis}><samples>{len(angles)}</samples><min_angle>{angles[0]}</min_angle>"
        f"<max_angle>{angles[-1]}</max_angle></{axis}>"
        for axis, angles in (("horizontal", YAWS_RAD), ("vertical", PITCHES_RAD))
    )
    sensors = "".join(
        f"<sensor name='laser_{number:02}' type='ray'><pose>{x} {y} {z} 0 0 0</pose>"
        f"<update_rate>4</update_rate><ray><scan>{sweeps}</scan>"
        f"<range><min>0.01</min><max>{REACH_M}</max></range></ray></sensor>"
        for number, (x, y, z) in enumerate(origins_m)
    )
    model = f"<model name='probe'><static>true</static><link name='link'>{sensors}</link></model>"
    return f"<sdf version='1.6'>{model}</sdf>"


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
