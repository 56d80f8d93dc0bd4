import os
import shutil

import pytest


@pytest.fixture(autouse=True)
def gazebo_classic():
    if os.environ.get("LOS_RELAY_GAZEBO") != "1":
        pytest.skip("needs Gazebo Classic 11; run make test-gazebo")
    if not (shutil.which("gzserver") and shutil.which("gz")):
        pytest.fail(
            "gzserver and gz are not on PATH; install Gazebo Classic 11 (the gazebo package of"
            " Ubuntu 22.04 or Debian 11)",
            pytrace=False,
        )
