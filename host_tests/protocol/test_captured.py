"""Traffic of real boxes: the vendor manual's Wireshark figures, and an MDBOX capture from
github.com/ocular-motor-lab/HexapodControl."""

import pytest

from host_tests.datagrams import HOMING, READY, STOPPED, axis_of, moving_ms

EFFECTS = "1234 5678 abcd"


def exchange(rig, request, **options):
    return [reply.hex() for reply in rig.send(bytes.fromhex(request), **options)]


def expected(text):
    return [text.replace(" ", "")]


def test_six_axis_play_is_echoed_two_bytes_longer(rig):
    body = "00000000 00000000" + "000186a0" * 6 + EFFECTS
    reply = exchange(rig, "55aa 0000 1301 0001 ffff ffff" + body)
    assert reply == expected("55aa 0000 1302 0001 0000 0000" + body + "0000")
    rig.run(1200)
    assert rig.setpoint() == (100000,) * 6


def test_input_read_from_another_subnet(rig):
    rig.registers.dn[0x5E] = rig.registers.dn[0x5F] = 1
    host = ("169.254.88.22", 8410)
    reply = exchange(rig, "55aa 0000 1101 0000 ffff ffff 005e 0002 00000000", sender=host)
    assert reply == expected("55aa 0000 1102 0000 0000 0000 005e 0002 0001 0001")
    assert rig.network.sent[-1].peer == host


def test_output_write(rig):
    # The real box shows channel 1 here, against its manual; the request's channel is echoed instead.
    reply = exchange(rig, "55aa 0000 1201 0002 ffff ffff 0001 0001 0fff")
    assert reply == expected("55aa 0000 1202 0002 0000 0000 0001 0001 0fff")
    assert rig.get("Dn64") == 0x0FFF


@pytest.mark.parametrize(
    ("start", "target", "duration_ms"),
    [
        ("1301 0000 ffff ffff 00000001 00002832", 0x2000, 1000),
        ("1401 0000 ffff ffff 0000009f 00000064", 0x6000, 100),
    ],
)
def test_three_axis_frames(rig, start, target, duration_ms):
    log = rig.record()
    rig.run(8)
    (reply,) = exchange(rig, f"55aa 0000 {start}" + f"{target:08x}" * 3 + EFFECTS)
    rig.run(1200)
    assert len(reply) == 2 * 40
    assert rig.setpoint() == (target,) * 3 + (0,) * 3
    assert max(axis_of(log)) == target
    assert moving_ms(log) == pytest.approx(duration_ms, abs=20)


def test_reset_homes_again(rig):
    exchange(rig, "55aa 0000 1201 0002 ffff ffff 0000 0001 0000")
    rig.run(50)
    assert rig.get("state") == HOMING
    rig.home()


def test_stop_and_release(rig):
    exchange(rig, "55aa 0000 1201 0000 ffff ffff 0090 0001 0001")
    assert rig.get("state") == STOPPED
    exchange(rig, "55aa 0000 1201 0000 ffff ffff 0090 0001 0000")
    assert rig.get("state") == READY
