import pytest

from openmbox.sim.core_io import CoreIo


@pytest.fixture
def io():
    return CoreIo(input_count=12)


@pytest.fixture
def unhomed(make_rig, io):
    """unhomed("PA02=4") gives an IMAX rig of three axes unless told otherwise, on the pins of `io`."""

    def make(*settings, **options):
        return make_rig("dialect=1", "PA40=50", "PA02=3", *settings, add_parts=io.add_parts, **options)

    return make


@pytest.fixture
def homed(unhomed):
    return lambda *settings, **options: unhomed(*settings, **options).home()
