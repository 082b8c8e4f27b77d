"""From power-up to following, under every variant of the drive."""

import itertools

import pytest

from host_tests.servo.bench import ORIGIN
from mbox.servo import drives as api
from mbox.servo.canreg import CanRegDrives
from openmbox.sim.hs_variant import VARIANTS


def test_the_default_platform_is_following_within_three_seconds(make_bench):
    bench = make_bench(start_mm=5).home()
    assert bench.now_ms < 3000
    assert list(bench.drives.setpoint[:6]) == [-ORIGIN] * 6
    assert bench.positions == pytest.approx([0] * 6, abs=1)
    assert (bench.drives.warning, bench.drives.moving, bench.drives.homing_step) == (0, False, 0)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_homes_and_follows(make_bench, variant):
    bench = make_bench(variant, axes=3).home().rise(200, 300)
    lag = [bench.drives.setpoint[0] + ORIGIN - position for position in bench.positions]
    assert all(0 < pulses < 200 * 25 for pulses in lag)
    bench.rest(400)
    assert bench.positions == pytest.approx([60_000] * 3, abs=1)
    assert list(bench.drives.feedback[:3]) == [10_000] * 3
    assert bench.fault() == (0, 0)
    assert bench.drives.warning == (4002 if variant in ("bare", "reports-stay-on") else 0)


@pytest.mark.parametrize(
    ("axes", "rate_hz", "bitrate_kbps"),
    [
        (1, 1000, 500),
        (1, 50, 50),
        (3, 1000, 1000),
        (6, 400, 500),
        (6, 50, 125),
        (12, 50, 500),
        (12, 125, 500),
    ],
)
def test_each_axis_gets_every_setpoint_and_silence_is_seen_in_time(make_bench, axes, rate_hz, bitrate_kbps):
    bench = make_bench(axes=axes, rate_hz=rate_hz, bitrate_kbps=bitrate_kbps).home()
    assert CanRegDrives.bits_per_tick(axes) * rate_hz < bitrate_kbps * 1000
    bench.run(40)
    before = [len(drive.commands) for drive in bench.plant.drives]
    bench.drives.bits_sent, busy_us, aborted = 0, bench.plant.wire.busy_us, bench.port.aborted
    bench.rise(100, 400)
    heard = [len(drive.commands) - count for drive, count in zip(bench.plant.drives, before, strict=True)]
    assert heard == [rate_hz * 4 // 10] * axes
    assert bench.port.aborted == aborted
    bits = (bench.plant.wire.busy_us - busy_us) * bitrate_kbps / 1000
    assert bench.drives.bits_sent == pytest.approx(bits, rel=0.06)
    bench.plant.drives[-1].silent = True
    assert bench.wait_for_fault() <= 160
    assert bench.fault() == (1401, axes)


def test_frames_are_those_of_the_public_drivers(make_bench):
    bench = make_bench(axes=1, homing_speed_rpm=200, reversed_axes=1).home()
    sent = {(frame.arbitration_id, frame.data.hex()) for frame in bench.frames}
    assert {(0x101, "002400100001"), (0x101, "0028000000c8"), (0x101, "000d001d")} <= sent


@pytest.mark.parametrize("variant", ["default", "5a-refused"])
def test_one_request_is_out_at_a_time(make_bench, variant):
    bench = make_bench(variant).home().rise()
    talk = [frame for frame in bench.frames if frame.arbitration_id & 0x100]
    if variant == "default":
        talk = [frame for frame in talk if frame.data[1] != 0x5A]
    assert len(talk) > 500
    assert all(a.arbitration_id != 0x700 for a in talk[::2])
    assert all(b.arbitration_id == 0x700 for b in talk[1::2])


@pytest.mark.parametrize("variant", ["5a-refused", "5a-ignored", "5a-answered"])
def test_without_5a_setpoints_go_by_3c_at_an_even_pace(make_bench, variant):
    bench = make_bench(variant).home()
    bench.frames.clear()
    bench.rise(100, 400)
    assert not bench.requests(0x5A)
    for drive in bench.plant.drives:
        times = [command.time_us for command in drive.commands][-25:]
        assert max(later - earlier for earlier, later in itertools.pairwise(times)) <= 12_500
        assert drive.cylinder.speed == pytest.approx(100_000, rel=0.1)


def test_nothing_is_sent_before_connect(make_bench):
    bench = make_bench(axes=2)
    bench.plant.drives[0].alarm(2510)
    bench.run(600)
    assert bench.frames
    assert all(frame.arbitration_id >> 8 == 6 for frame in bench.frames)


def test_a_late_drive_is_waited_for_with_the_others_disabled(make_bench):
    bench = make_bench(axes=3)
    bench.plant.drives[1].restart(boot_ms=700)
    bench.drives.connect()
    bench.run(600)
    assert (bench.drives.phase, bench.drives.fault, bench.drives.cause()) == (api.CONNECTING, 0, 0)
    assert (bench.drives.warning, bench.drives.warning_axis) == (1401, 2)
    assert not any(cylinder.powered for cylinder in bench.plant.cylinders)
    bench.until(lambda: bench.drives.phase == api.STANDING)
    assert bench.drives.warning == 0


def test_enabling_ignores_a_speed_left_in_the_drive(make_bench):
    bench = make_bench(axes=1, start_mm=100)
    bench.port.node.transmit(0x101, bytes.fromhex("0028000003e8"))
    bench.clock.advance(2000)
    bench.connect().run(100)
    assert bench.plant.cylinders[0].powered
    assert bench.positions == [200_000]


@pytest.mark.parametrize("variant", ["default", "keeps-target"])
def test_a_new_controller_takes_over_a_raised_platform_without_a_jump(make_bench, variant):
    bench = make_bench(variant, axes=2).home().rise(100, 60).rest()
    for cylinder in bench.plant.cylinders:
        cylinder.sink_speed = 100_000
    bench.drives = CanRegDrives(bench.port, bench.settings)
    bench.connect()
    assert bench.drives.phase == api.STANDING
    assert bench.positions == pytest.approx([6000] * 2, abs=1)
    speeds = []
    bench.each_tick = lambda: speeds.append(abs(bench.plant.cylinders[0].speed))
    bench.try_homing()
    assert bench.positions == pytest.approx([0] * 2, abs=1)
    assert max(speeds) <= 16_667  # 100 rpm


@pytest.mark.parametrize("count", [2**31 - 300, -(2**31) + 300, -1, 0xFFFF - 300, 2**31 - 20_000])
@pytest.mark.parametrize("variant", ["default", "high-word-first"])
def test_the_encoder_may_wrap_anywhere(make_bench, variant, count):
    bench = make_bench(variant, axes=2, reversed_axes=0b10, nodes=[200, 7])
    for drive in bench.plant.drives:
        drive.set_encoder(count)
    bench.home().rise(400, 100).rest(150)
    assert bench.positions == pytest.approx([40_000] * 2, abs=1)
    assert list(bench.drives.feedback[:2]) == [-10_000] * 2


def test_feedback_is_positive_upwards_on_a_reversed_axis_too(make_bench):
    bench = make_bench(axes=2, reversed_axes=0b10).home().rise(100, 400)
    feedback = bench.drives.feedback
    for axis in bench.axes:
        assert feedback[api.SPEED_RPM + axis] == pytest.approx(600, abs=10)
        assert feedback[api.LOAD_PERMILLE + axis] == pytest.approx(217, abs=2)
        assert feedback[api.DRIVE_STATUS + axis] & 3 == 3
        assert feedback[api.APP_STATUS + axis] == 4


def test_reports_are_switched_off(make_bench):
    bench = make_bench(axes=2).connect()
    bench.run(1100)
    assert not [frame for frame in bench.frames if frame.arbitration_id >> 8 == 6]


def test_a_drive_not_set_to_can_control_is_refused(make_bench):
    bench = make_bench(axes=2)
    bench.plant.drives[1].fn[0] = 1
    bench.connect()
    assert (bench.fault(), bench.drives.phase) == ((4002, 2), api.OFF)
    assert not any(cylinder.powered for cylinder in bench.plant.cylinders)


def test_a_missing_position_mode_is_a_fault_that_names_the_register(make_bench):
    bench = make_bench("mode-6-only", axes=2, canreg_speed_argument=False).connect().try_homing()
    assert (bench.fault(), bench.drives.fault_detail, bench.drives.phase) == ((4002, 1), 3, api.STANDING)


def test_a_wrong_guess_at_the_argument_is_following_error(make_bench):
    bench = make_bench("mode-4-takes-rpm", axes=1, canreg_speed_argument=False).home().rise(100, 300)
    assert bench.fault() == (2645, 1)
    assert bench.positions[0] < 500
