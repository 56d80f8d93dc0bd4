import os

import pytest

from los_relay_search.sim.gazebo import installed_gazebos
from los_relay_search.world.gazebo.sdf import Gazebo


@pytest.fixture(scope="session")
def installed():
    if os.environ.get("LOS_RELAY_GAZEBO") != "1":
        pytest.skip("needs Gazebo; run make test-gazebo")
    if not (found := installed_gazebos()):
        pytest.fail("no Gazebo is on PATH; install Harmonic, or Classic 11", pytrace=False)
    return found


@pytest.fixture(params=Gazebo, ids=lambda line: line.value)
def gazebo(request, installed):
    """Each line of Gazebo in turn. A test for one alone parametrizes this indirectly."""
    if request.param not in installed:
        pytest.skip(f"Gazebo {request.param.value} is not installed")
    return request.param
