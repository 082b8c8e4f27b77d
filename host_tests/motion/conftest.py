import pytest

from openmbox.sim.setup import SIMULATED_HOMING


@pytest.fixture(params=[(), ("drive_protocol=1", SIMULATED_HOMING)], ids=["canreg", "cia402"])
def make_rig(request, make_rig):
    """Behaviour does not depend on the drive protocol."""
    return lambda *settings, **options: make_rig(*request.param, *settings, **options)
