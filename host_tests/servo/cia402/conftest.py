import pytest

from host_tests.servo.cia402.platforms import SETTINGS, make_plant


@pytest.fixture
def cia402(make_rig):
    """Makes core rigs, of two axes by default. Whatever a test did, no drive may have been misused."""
    rigs = []

    def make(*settings, axes=2, kbps=500, **options):
        plant = make_plant(axes, kbps=kbps, **options)
        rigs.append(make_rig(*SETTINGS, f"axis_count={axes}", f"can_bitrate={kbps}", *settings, plant=plant))
        return rigs[-1]

    yield make
    assert [text for rig in rigs for drive in rig.plant.drives for text in drive.violations] == []
