from fractions import Fraction
from math import floor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from host_tests.servo.cia402.platforms import ORIGIN, move
from mbox.compat import ints
from mbox.servo.cia402.scaling import Scaling
from mbox.servo.tracking import Tracking
from mbox.settings import Settings

COUNTS = st.sampled_from([10_000, 131_072, 8_388_608, 2**30 - 1]) | st.integers(10_000, 2**30 - 1)
POSITIONS = st.integers(-(2**29), 2**29)


def make(counts, reverse, zero):
    settings = Settings()
    settings.axis_count, settings.period_us, settings.reversed_axes = 1, 4000, reverse
    settings.counts_per_turn[0] = counts
    setpoint = ints(12)
    tracking = Tracking(settings, setpoint)
    scaling = Scaling(settings, tracking, setpoint)
    scaling.measure(0, zero >> 16, zero & 0xFFFF, 0)
    scaling.set_position(0, 0)
    return scaling, tracking, setpoint


def count_at(pulses, counts, reverse, zero):
    nearest = floor(Fraction(pulses * counts, 10_000) + Fraction(1, 2))
    return (zero + (-nearest if reverse else nearest)) % 2**32


@given(COUNTS | st.integers(100, 9999), st.booleans(), st.integers(0, 2**32 - 1), POSITIONS)
def test_a_target_is_the_nearest_count_modulo_32_bits(counts, reverse, zero, pulses):
    scaling, _, setpoint = make(counts, reverse, zero)
    setpoint[0] = pulses
    scaling.aim(1, 1)
    assert scaling.target[1] << 16 | scaling.target[0] == count_at(pulses, counts, reverse, zero)
    assert not scaling.aim(1, 1)


@given(COUNTS, st.booleans(), st.integers(0, 2**32 - 1), POSITIONS, st.integers(-19_000, 19_000))
def test_a_count_reads_back_as_its_own_position(counts, reverse, zero, pulses, error):
    scaling, tracking, setpoint = make(counts, reverse, zero)
    setpoint[0] = pulses
    count = count_at(pulses + error, counts, reverse, zero)
    scaling.measure(0, count >> 16, count & 0xFFFF, 1)
    assert tracking.position[0] == pulses + error


@pytest.mark.parametrize("count", [0x7FFFFFFF, 0x80000000, 0x80000001])
def test_wild_counts_stay_small_integers(count):
    scaling, tracking, _ = make(100, False, 0)
    for _ in range(5):
        assert scaling.measure(0, count >> 16, count & 0xFFFF, 0)
        assert abs(tracking.position[0]) < 2**30


def test_a_rotary_axis_goes_through_many_wraps_and_back_to_the_same_count(cia402):
    counts = 123_456_789  # wraps every 35 turns
    settings = ("rotary_axes=1", "reversed_axes=1", f"axis1_counts_per_turn={counts}")
    rig = cia402(*settings, axes=1, counts=[counts], rotary_axes=1, reversed_axes=1).home()
    drive = rig.plant.drives[0]
    start = drive.value(0x6064)
    move(rig, 100 * ORIGIN, 2500)
    assert (rig.get("axis1_position"), rig.heights()) == (1_000_000, [pytest.approx(1_002_000, abs=0.01)])
    move(rig, 0, 2500, 3000)
    assert (drive.value(0x6064), rig.get("fault")) == (start, 0)
