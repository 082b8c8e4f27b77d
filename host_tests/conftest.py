from contextlib import ExitStack

import pytest

from openmbox.sim.process import SimulatorProcess
from openmbox.sim.rig import QUICK_HOMING, CoreRig


@pytest.fixture
def simulator():
    """simulator("--axes", "3") starts `openmbox sim`, homed, and gives its `.host` and `.port`."""
    with ExitStack() as stack:

        def start(*arguments, quick=True, **options):
            settings = [f"--set={setting}" for setting in QUICK_HOMING] if quick else []
            return stack.enter_context(SimulatorProcess(*settings, *arguments, **options))

        yield start


@pytest.fixture
def make_rig():
    """make_rig("Fn012=1000") gives a CoreRig that homes quickly to 10000 pulses above the hard stop."""
    with ExitStack() as stack:

        def make(*settings, quick=True, **options):
            return stack.enter_context(CoreRig(*(QUICK_HOMING if quick else ()), *settings, **options))

        yield make


@pytest.fixture
def rig(make_rig):
    return make_rig().home()
