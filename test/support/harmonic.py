"""Runs Gazebo Harmonic's server, and reads where its models are."""

import json
import os
import subprocess
import uuid
from contextlib import contextmanager

from support.gzserver import running

from los_relay_search.geometry.vector import Vec3

PATIENCE_S = 120


def private_environment(folder):
    """Gazebo's processes see only those of the same partition."""
    own = {"GZ_IP": "127.0.0.1", "GZ_PARTITION": uuid.uuid4().hex, "HOME": str(folder)}
    return os.environ | own


@contextmanager
def serving(world_file, environment):
    """Run a world, and yield the path of the server's log."""
    with (log := world_file.with_suffix(".log")).open("w") as file:
        output = {"stdout": file, "stderr": subprocess.STDOUT}
        with running(["gz", "sim", "-r", "-s", "-v", "2", world_file], environment, **output):
            yield log


def places_m(world, environment):
    """Return the simulated time, and where each model that can move and each of its links is."""
    topic = f"/world/{world}/dynamic_pose/info"
    command = ["gz", "topic", "--echo", "--json-output", "--num", "1", "--topic", topic]
    text = subprocess.check_output(command, env=environment, text=True, timeout=PATIENCE_S)
    message, _ = json.JSONDecoder().raw_decode(text)
    poses = {each["name"]: each.get("position", {}) for each in message["pose"]}
    places = {name: Vec3(*(at.get(axis, 0.0) for axis in "xyz")) for name, at in poses.items()}
    return int(message["header"]["stamp"].get("sec", 0)), places
