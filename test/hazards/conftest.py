import pytest
from support.rig import Rig, WiredRig


@pytest.fixture
def make_rig():
    return Rig


@pytest.fixture
def make_wired_rig():
    rigs = []

    def make(*arguments, **options):
        rigs.append(WiredRig(*arguments, **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.close()
