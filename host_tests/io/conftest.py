import pytest

from openmbox.sim.core_io import CoreIo, MemoryUart


@pytest.fixture
def io():
    return CoreIo(MemoryUart())


@pytest.fixture
def io_rig(make_rig, io):
    """io_rig("Fn08E=5") gives a CoreRig on the pins of `io`, not yet homed."""
    return lambda *settings, **options: make_rig(*settings, add_parts=io.add_parts, **options)
