import pytest

from host_tests.datagrams import CLEAR_FAULT, differences, function_of, play, words, write
from host_tests.register_coverage import exercises
from mbox import VERSION
from mbox.part import Part
from mbox.timing import LEAD_US


class Slow(Part):
    def __init__(self, rig, cost_us):
        self.rig, self.cost_us = rig, cost_us
        rig.controller.add(self)

    def sense(self):
        self.rig.clock.advance(self.cost_us)


@exercises("Dn82", "Dn88")
@pytest.mark.parametrize(
    ("settings", "rate_hz"),
    [((), 250), (("axis_count=12",), 125), (("Fn061=250",), 200), (("Fn061=1000", "control_rate=500"), 500)],
)
def test_setpoints_reach_each_drive_at_the_control_rate(make_rig, settings, rate_hz):
    rig = make_rig(*settings).home()
    rig.send(play(3000, 50000))
    rig.run(1000)
    busy_us = rig.plant.wire.busy_us
    rig.run(1500)
    times_us = [command.time_us for command in rig.plant.drives[0].commands][-100:]
    assert rig.get("active_rate") == rate_hz
    assert differences(times_us) == pytest.approx([1e6 / rate_hz] * 99, abs=300)
    assert rig.get("bus_load") == pytest.approx((rig.plant.wire.busy_us - busy_us) / 1500, rel=0.08)


@exercises("Fn181", "Fn061")
def test_a_rate_that_the_bus_cannot_carry_is_refused(make_rig):
    rig = make_rig()
    assert function_of(rig.send(write(0, 0x181, 400))[0]) == 0x1202
    for refused in (write(0, 0x181, 500), write(0, 0x181, 49), write(0, 0x180, 12), write(0, 0x61, 250)):
        assert words(rig.send(refused)[0]) == [3]
    assert function_of(rig.send(write(0, 0x180, 3, 500))[0]) == 0x1202
    assert make_rig("control_rate=500").get("fault") == 2600
    assert make_rig("control_rate=500", "Fn061=1000").get("fault") == 0


@exercises("Dn85", "Dn86", "Dn87")
def test_lasting_overrun_is_a_fault_and_the_network_stays_up(rig):
    slow = Slow(rig, 1500)
    rig.run(2100)
    assert (rig.get("missed_ticks"), rig.get("tick_late_max")) == (
        0,
        1500 - rig.controller.timing.state[LEAD_US],
    )
    slow.cost_us = 9000
    rig.run(20)
    slow.cost_us = 0
    rig.run(3000)
    assert rig.get("missed_ticks") in range(2, 8)
    assert rig.get("fault") == 0
    slow.cost_us = 5000
    rig.run(3100)
    assert rig.get("fault") == 4201
    rig.post(CLEAR_FAULT)
    rig.run(1000)
    assert (function_of(rig.network.sent[-1].payload), rig.get("fault")) == (0x1202, 4201)
    slow.cost_us = 1000
    for _ in range(5000):
        rig.controller.step_or_idle()
    assert rig.get("loop_busy") == pytest.approx(250, abs=10)
    rig.send(CLEAR_FAULT)
    rig.home()


@exercises("Dn52..55", "Dn80", "Dn89..8E", "Fn1FF")
def test_identity_and_port_counters(make_rig):
    rig = make_rig()
    rig.network.status, rig.network.resets, rig.network.dropped = 0b1001, 5, 6
    rig.can.transmit_errors, rig.can.receive_errors, rig.can.overflows, rig.can.aborted = 1, 2, 3, 4
    assert [rig.get(f"Dn{address:X}") for address in range(0x89, 0x8F)] == [1, 2, 3, 4, 5, 6]
    assert [rig.get(f"Dn{address:X}") for address in range(0x52, 0x56)] == [0b1001, 0x024F, 0x4D00, 0x0001]
    assert rig.get("product_id").to_bytes(2, "big") == b"OM"
    major, minor, patch = map(int, VERSION.split("."))
    assert rig.get("Fn1FF") == major * 10000 + minor * 100 + patch
