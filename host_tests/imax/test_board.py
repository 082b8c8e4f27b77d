"""A twelve-axis IMAX build on the emulated RP2040. The heap is locked: any allocation ends the loop."""

import pytest

from host_tests.datagrams import PLAYING, READY, differences, words
from host_tests.imax.datagrams import (
    RELEASE,
    RESET,
    STOP,
    play,
    play_reply,
    read,
    read_dp,
    read_drive,
    read_pa,
    report,
    status_of,
    vibrate,
    write_dpf,
    write_pa,
)
from openmbox.sim.board_rig import BoardRig

SETTINGS = ("dialect=1", "PA02=12", "Fn00C=1000", "PA40=5", "PA4D=20", "PA55=5", "PA94=3000", "Fn018=1")
ORIGIN = 1000
LIMIT = 1 << 29


def dn(rig, address):
    """None while the box does not answer."""
    return next((words(reply)[0] for reply in rig.send(read(0, address), 100, port=50001)), None)


def test_twelve_axes_play_and_vibrate_with_the_heap_locked():
    rig = BoardRig("w5500-evb-pico", *SETTINGS, start_mm=0.1)
    rig.run_until(lambda: "\n" in rig.printed(), step_ms=50)
    assert "is running" in rig.printed()
    rig.run_until(lambda: dn(rig, 0x3E) == READY, timeout_ms=6000, step_ms=50)
    rig.send(write_pa(0x1E, 100, 1), 100)
    missed = dn(rig, 0x85)

    start_ms = rig.clock.time_us / 1000
    for index in range(60):
        targets = [min(index, 15) * 200 * axis for axis in range(1, 13)]
        rig.post(vibrate(10, targets, (800, 1000)), at_ms=start_ms + 10 * index)
    rig.run(300)
    assert words(*rig.send(read_drive(12, 0xF4), timeout_ms=100, port=50001)) == [12]
    assert dn(rig, 0x3E) == PLAYING
    rig.run(start_ms + 600 - rig.clock.time_us / 1000)
    last_cycles = [command.position for command in rig.plant.drives[11].commands][-25:]
    assert (min(last_cycles), max(last_cycles)) == pytest.approx((18_500, 19_500), abs=30)
    rig.run(250)
    positions = tuple(1500 * axis for axis in range(1, 13))
    assert rig.heights() == pytest.approx([ORIGIN + position for position in positions], abs=30)
    assert dn(rig, 0x85) == missed
    replies = [datagram.payload for datagram in rig.host.received if datagram.payload[0] == 0x55]
    assert [status_of(reply) for reply in replies] == [(0x1902, 12)] * 60
    reports = [report(datagram.payload) for datagram in rig.host.received if datagram.payload[0] == 0x33]
    assert reports[-1].positions == pytest.approx(positions, abs=600)
    assert play_reply(*rig.send(play(10, targets), 100), 12).positions == pytest.approx(positions, abs=30)

    visit_the_extremes(rig)
    assert (dn(rig, 0x3B), rig.printed().count("\n")) == (0, 1), rig.printed()


def visit_the_extremes(rig):
    rig.send(write_pa(0x09, 0, 1), 100)
    rig.send(STOP, 100)
    rig.send(RELEASE, 100)
    for scale, time_ms in ((9, 2**31 - 1), (0, 2**31 + 9), (0, 2**31 + 9), (0, 2**31 + 9), (0, 0)):
        rig.send(write_pa(0x55, scale), 100)
        frame = vibrate(
            time_ms, [LIMIT, -LIMIT] * 6, [(65535, 65535), (1, 65535)] * 6, 0x1801, port=2**32 - 1
        )
        assert status_of(*rig.send(frame, 100)) == (0x1802, 12)
        rig.run(16)
    steps = differences([command.position for command in rig.plant.drives[0].commands][-10:])
    assert 0 < max(map(abs, steps)) <= 4000  # 3000 rpm at 125 Hz
    assert status_of(*rig.send(frame[:-3], 100))[0] == 0x1805
    assert words(*rig.send(read_dp(0, 256), 100))[0x80] == 0x4F4D
    everything = words(*rig.send(read_pa(0, 256), 100))
    for request in (write_pa(0, *everything), write_pa(0x0F, 2), write_dpf(1, 0xFFFF), RESET):
        assert status_of(*rig.send(request, 100))[0] == 0x1202
    rig.run(250)  # nothing is answered during the save
