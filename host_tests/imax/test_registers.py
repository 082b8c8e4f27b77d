"""PA and DP: manual sections 2.2.2.1 to 2.2.2.4, 2.3 and 5.1."""

import pytest

from host_tests import datagrams as mbox
from host_tests.datagrams import FAULT, HOMING, READY, STOPPED, WAITING, words
from host_tests.imax.datagrams import (
    CLEAR_FAULT,
    HOME,
    RELEASE,
    RESET,
    STOP,
    play,
    read,
    read_dp,
    read_pa,
    status_of,
    write,
    write_dpf,
    write_pa,
)
from mbox.protocol.imax import table
from openmbox.registers import FN, MBOX
from openmbox.registers.imax import IMAX, PA, describe_error
from openmbox.sim.memory import MemoryStorage


def pa(rig, address, count=1):
    return words(rig.send(read_pa(address, count))[0])


def dp(rig, address, count=1):
    return words(rig.send(read_dp(address, count))[0])


@pytest.fixture
def box(make_rig):
    """Nothing but the dialect is saved, and nothing is applied again at a restart."""
    storage = MemoryStorage()
    make_rig(storage=storage).set("dialect=1", "Fn00C=600", save=True)
    return make_rig(storage=storage, quick=False).home()


def test_reads_and_writes_have_the_manuals_layout(box):
    request = bytes.fromhex("55aa 0000 1101 0001 ffff ffff 0010 0006 00000000")
    assert box.send(request) == [
        bytes.fromhex("55aa 0000 1102 0001 0000 0000 0010 0006 00c0 00a8 000f 00c9 1cf0 0001")
    ]
    request = bytes.fromhex("55aa 0000 1201 0001 ffff ffff 0040 0002 0064 0032")
    assert box.send(request) == [bytes.fromhex("55aa 0000 1202 0001 0000 0000 0040 0002 0064 0032")]


def test_the_defaults_are_the_manuals_examples(box):
    assert pa(box, 0x20, 5) == [192, 168, 15, 101, 8410]
    assert pa(box, 0x40, 2) == [100, 50]
    assert [pa(box, address)[0] for address in (0x00, 0x07, 0x95, 0xA0, 0xB0)] == [10, 3000, 0, 2, 1500]
    assert pa(box, 0x16, 6) == list(box.network.mac)


def test_a_refused_request_is_x5_with_a_reason_and_changes_nothing(box):
    before = pa(box, 0, 256)
    refusals = [
        (write_pa(0x06, 1, 7000), 3),
        (write_pa(0x00, 5), 3),
        (write_pa(0x0C, 2), 3),
        (write_pa(0xFF, 1, 1), 2),
        (write_pa(0x06, 1)[:-1], 1),
        (read_pa(0, 257), 1),
        (read_dp(0, 0), 1),
        (mbox.read(3, 0), 2),
        (mbox.write(0x16, 0, 0), 2),
        (mbox.write(0, 0x90, 1), 4),
        (write_dpf(2, 0, 0), 4),
        (write_dpf(0, 0, 1, 2), 3),
    ]
    for request, reason in refusals:
        (reply,) = box.send(request)
        assert (status_of(reply), words(reply)) == ((request[4] << 8 | 5, 0), [reason]), request.hex()
    assert (pa(box, 0, 256), box.get("state")) == (before, READY)


def test_section_4_1_an_address_lasts_once_pa0f_has_saved_it(box):
    box.send(write_pa(0x10, 192, 168, 1, 201))
    box.power_cycle()
    assert box.controller.settings.address == bytes([192, 168, 15, 201])
    box.home()
    box.send(write_pa(0x10, 192, 168, 1, 201, 7500))
    box.send(write_pa(0x20, 192, 168, 1, 101))
    box.send(write_pa(0x4D, 80))
    box.send(write_pa(0x0F, 2))
    assert pa(box, 0x0F) == [0]
    box.power_cycle()
    settings = box.controller.settings
    assert (settings.address, settings.receive_port, settings.send_port) == (
        bytes([192, 168, 1, 201]),
        7500,
        7500,
    )
    assert pa(box, 0x20, 4) + pa(box, 0x4D) == [192, 168, 1, 101, 80]


def test_pa0f_1_restores_the_pa_defaults_at_standstill_and_keeps_the_dialect(box):
    defaults = pa(box, 0, 256)
    for address, value in ((0x02, 3), (0x07, 1000), (0x55, 5), (0x9D, 1)):
        box.send(write_pa(address, value))
    box.send(write_pa(0x0F, 2))
    box.send(play(300, 5000))
    assert status_of(box.send(write_pa(0x0F, 1))[0]) == (0x1205, 0)
    box.run(1000)
    box.send(write_pa(0x0F, 1))
    assert pa(box, 0, 256) == defaults
    assert [box.get(name) for name in ("dialect", "speed_limit", "dout_from_frames")] == [1, 3000, 1]
    box.power_cycle()
    assert pa(box, 0x55) == [5]


def test_a_saved_write_on_the_extension_channel_carries_no_unsaved_value_along(box):
    box.send(write_pa(0x55, 5))
    box.send(write_pa(0x07, 1000))
    box.send(mbox.write(0x15, 0x93, 25))
    box.power_cycle()
    assert pa(box, 0x55) + pa(box, 0x07) + pa(box, 0x93) == [0, 3000, 25]


def test_a_shared_parameter_is_one_value_from_either_side(box):
    box.send(write_pa(0x02, 4))
    box.send(write_pa(0x5F, 2))
    assert (box.get("axis_count"), box.get("can_bitrate")) == (4, 250)
    box.send(write(0, 0x180, 5))
    box.send(write(0, 0x061, 1000))
    assert pa(box, 0x02) + pa(box, 0x5F) == [5, 0]
    assert box.get("store_status") == 2  # a restart is needed


def test_writing_back_what_a_pa_reads_keeps_a_finer_fn_value(box):
    box.set("Fn08D=5", "Fn09D=3", "Fn061=125")
    assert status_of(box.send(write_pa(0, *pa(box, 0, 256)))[0]) == (0x1202, 1)
    assert [box.get(label) for label in ("Fn08D", "Fn09D", "Fn061")] == [5, 3, 125]


def test_a_pa_takes_only_values_that_its_fn_takes_and_has_its_default():
    for address, place, choices in table.SHARED:
        ours, theirs = IMAX.at(PA, address), MBOX.at(FN, place)
        values = choices or range(ours.highest + 1)
        assert len(values) == ours.highest + 1
        assert all(theirs.lowest <= values[index] <= theirs.highest for index in (ours.lowest, ours.highest))
        assert (values[ours.default], ours.needs_restart) == (theirs.default, theirs.needs_restart)


def test_axes_or_a_bit_rate_that_the_control_rate_cannot_carry_are_refused(box):
    box.set("control_rate=250")
    assert words(box.send(write_pa(0x5F, 2))[0]) == [3]
    assert words(box.send(write_pa(0x02, 12))[0]) == [3]
    assert pa(box, 0x02) + pa(box, 0x5F) == [6, 1]


def test_an_unreadable_store_refuses_pa0f_2(unhomed):
    storage = MemoryStorage()
    storage.replace(b"rubbish")
    rig = unhomed(storage=storage)
    (reply,) = rig.send(write_pa(0x0F, 2))
    assert (status_of(reply), words(reply), storage.read()) == ((0x1205, 99), [5], b"rubbish")


def test_dp_shows_the_axes_the_stream_and_the_ports(homed, io):
    rig = homed("PA02=6")
    io.inputs = 0x804
    received = dp(rig, 0x42)[0]
    frame = play(1000, [50_000 * axis for axis in range(1, 7)], port=0x81)
    rig.send(frame)
    rig.run(600)
    seen = dp(rig, 0, 256)
    assert [seen[at] for at in (0, 1, 2, 0x18, 0x19, 0x1A)] == pytest.approx(range(300, 2100, 300), rel=0.02)
    positions = [seen[at] | seen[at + 1] << 16 for at in (0x06, 0x08, 0x0A, 0x21, 0x23, 0x25)]
    assert positions == pytest.approx(range(30_000, 210_000, 30_000), rel=0.12)
    assert seen[0x50:0x56] == pytest.approx([400] * 6, abs=10)
    assert seen[0x90:0x96] == pytest.approx([22] * 6, abs=3)  # the weight is a fifth of the rating
    assert [seen[at] for at in (0x33, 0x34, 0x35, 0x37, 0x38)] == [len(frame), 1, 1000, 0x1401, 1000]
    assert [seen[at] for at in (0x48, 0x49, 0x5E, 0x66, 0x80)] == [1, 1, 0x804, 0x81, 0x4F4D]
    assert seen[0x42] - received == pytest.approx(150, abs=3)  # one reply a tick
    assert seen[0xFF] * 100 + seen[0xFE] == rig.get("software_version")


@pytest.mark.parametrize("request_", [RESET, mbox.write(0, 0xF0, 0), HOME])
def test_dpf0_and_pa08_home_and_show_when_it_is_done(homed, request_):
    rig = homed()
    rig.send(play(100, 8000))
    rig.run(200)
    assert dp(rig, 0xF0) == [2]
    rig.send(request_)
    rig.run(100)
    assert (rig.get("state"), dp(rig, 0xF0), pa(rig, 0x08)) == (HOMING, [0], [request_ == HOME])
    rig.home().run(10)
    assert (rig.setpoint(), dp(rig, 0xF0), pa(rig, 0x08)) == ((0, 0, 0), [2], [0])


def test_with_pa0e_1_a_reset_only_returns_to_the_origin_and_restarts_the_time(homed):
    rig = homed("PA0E=1", "Fn18A=5")
    rig.send(play(900, 8000, 0x1301))
    rig.run(1000)
    rig.send(RESET)
    assert dp(rig, 0xF0) == [0]
    log = rig.record()
    rig.run(600)
    assert (dp(rig, 0xF0), rig.setpoint(), min(mbox.axis_of(log))) == ([2], (0, 0, 0), 0)
    rig.send(play(200, 4000, 0x1301))
    rig.run(220)
    assert rig.setpoint() == (4000,) * 3


def test_dpf2_restarts_the_box(box):
    first = box.controller
    assert status_of(box.send(write_dpf(2, 1))[0]) == (0x1202, 2)
    box.run(300)
    assert box.controller is not first


def test_stop_release_and_clear_fault_go_through_the_extension_channels(homed):
    rig = homed()
    assert words(rig.send(read(0, 0x80))[0]) == [0x4F4D]
    rig.send(STOP)
    assert words(rig.send(read(0, 0x3E))[0]) == [STOPPED]
    (reply,) = rig.send(read_pa(0x02))
    assert (status_of(reply), words(reply)) == ((0x1104, 0), [3])
    rig.send(RELEASE)
    assert rig.get("state") == READY
    (reply,) = rig.send(write(0, 0x185, 1))
    assert (status_of(reply), words(reply)) == ((0x1203, 0x10), [3])

    rig.plant.drives[1].silent = True
    rig.run(300)
    rig.plant.drives[1].silent = False
    rig.run(500)
    rig.send(RESET)
    rig.run(500)
    assert (rig.get("state"), status_of(rig.send(read_dp(0))[0])) == (FAULT, (0x1103, 2))
    rig.send(CLEAR_FAULT)
    assert status_of(rig.home().send(read_dp(0))[0]) == (0x1102, 0)


@pytest.mark.parametrize(
    ("axis", "silent", "error"), [(1, True, 1), (6, True, 6), (7, True, 107), (1, False, 10), (7, False, 207)]
)
def test_chapter_6_err_numbers_name_the_axis(homed, axis, silent, error):
    rig = homed(f"PA02={axis}")
    if silent:
        rig.plant.drives[-1].silent = True
    else:
        rig.plant.drives[-1].alarm()
    rig.run(400)
    assert dp(rig, 0x81) == [error]
    assert f"axis {axis}" in describe_error(error)


def test_a_drive_that_is_late_at_power_up_is_an_err_that_clears_itself(unhomed):
    rig = unhomed()
    rig.plant.drives[2].silent = True
    rig.run(400)
    assert (rig.get("state"), status_of(rig.send(read_dp(0))[0])) == (WAITING, (0x1103, 3))
    rig.plant.drives[2].silent = False
    assert dp(rig.home(), 0x81) == [0]


def test_a_drive_that_is_not_under_can_control_is_err_7(unhomed):
    rig = unhomed()
    rig.plant.drives[0].fn[0x000] = 0
    rig.run(400)
    assert dp(rig, 0x81) == [7]
