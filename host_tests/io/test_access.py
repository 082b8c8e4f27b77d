"""The pass code, the allowed host, and the ways back in."""

from host_tests.datagrams import STOP, STOPPED, play, read, words, write
from host_tests.io.people import DOWN, SET, Hand, RigMaster
from host_tests.register_coverage import exercises

FRIEND = ("192.168.15.101", 8410)


@exercises("pass_code")
def test_only_datagrams_with_the_pass_code_act_or_are_answered(io_rig, io):
    rig = io_rig().home()
    assert rig.send(read(0, 0, pass_code=1)) == []
    assert rig.send(write(1, 0x1D2, 0xBEEF)), "the write that sets it is still answered"
    for code in (0, 0xBEEE, 0xEFBE):
        assert rig.send(play(10, 5000, effects=(1, 0, 0), pass_code=code)) == []
        assert rig.send(write(0, 0x1D2, 0, pass_code=code)) == []
    rig.run(100)
    assert (rig.setpoint(), io.outputs) == ((0,) * 6, 0)
    assert words(rig.send(read(1, 0x1D2, pass_code=0xBEEF))[0]) == [0xBEEF]


@exercises("Fn1D3..1D6")
def test_only_the_allowed_host_is_obeyed(io_rig):
    rig = io_rig().home()
    assert rig.send(write(1, 0x1D3, 192, 168, 15, 101))
    for stranger in ("193.168.15.101", "192.169.15.101", "192.168.14.101", "192.168.15.100"):
        assert rig.send(STOP, (stranger, 8410)) == []
    assert rig.get("state") != STOPPED
    assert rig.send(STOP, FRIEND)
    assert rig.get("state") == STOPPED


def test_the_panel_is_a_way_back_in(io_rig, io):
    rig = io_rig("axis_count=1")
    rig.send(write(1, 0x1D2, 2))
    rig.power_cycle()
    hand = Hand(rig.home().run, io.panel)
    hand.open_fn(0x1D2)
    assert " 00002" in hand.watch()
    hand.press(DOWN)
    assert rig.send(read(0, 0)) == []
    hand.press(DOWN)
    hand.hold(SET)
    rig.power_cycle()
    assert rig.send(read(0, 0))


def test_modbus_is_a_way_back_in(io_rig, io):
    rig = io_rig()
    rig.send(write(1, 0x1D2, 7, 10, 0, 0, 1))
    assert rig.send(read(0, 0)) == []
    RigMaster.on_uart(rig, io.uart).write_registers(0x1D2, [0] * 5)
    assert rig.send(read(0, 0))
