import socket
import threading
import time

import pytest

import openmbox
from openmbox import Frame, NoReplyError, NotReadyError, OpenmboxError, Outputs, RefusedError, State

TAIL = Outputs(0x1234, 0x5678, 0xABCD)


@pytest.fixture
def impatient(box):
    with openmbox.connect(port=box.port, reply_port=box.reply_port, timeout_s=0.1) as connected:
        yield connected


def refuse(code, reason=""):
    return lambda request, reply: [reply[:5] + bytes([code]) + reply[6:16] + bytes.fromhex(reason)]


def count_of(box, function):
    return sum(request[4:6].hex() == function for request in box.requests)


@pytest.mark.parametrize(
    ("action", "captured"),
    [
        (lambda c: c.get_many(["Dn5E", "Dn5F"]), "55aa 0000 1101 0000 ffff ffff 005e 0002 00000000"),
        (lambda c: c.set("Cn1", 0xFFF), "55aa 0000 1201 0002 ffff ffff 0001 0001 0fff"),
        (lambda c: c.home(), "55aa 0000 1201 0002 ffff ffff 0000 0001 0000"),
        (lambda c: c.clear_fault(), "55aa 0000 1201 0002 ffff ffff 0000 0001 0003"),
        (lambda c: c.stop(), "55aa 0000 1201 0000 ffff ffff 0090 0001 0001"),
        (lambda c: (c.stop(), c.release()), "55aa 0000 1201 0000 ffff ffff 0090 0001 0000"),
        (lambda c: c.set("ip_a", 192, save=True), "55aa 0000 1201 0001 ffff ffff 0020 0001 00c0"),
    ],
)
def test_requests_are_the_vendors_bytes(box, client, action, captured):
    action(client)
    assert box.requests[-1] == bytes.fromhex(captured)


@pytest.mark.parametrize(
    ("frame", "head", "rest"),
    [
        (Frame([0x2000] * 3, 0x2832, TAIL, absolute=True), "1301 0000", "00002832" + "00002000" * 3),
        (Frame([100000] * 6, 0, TAIL, absolute=True), "1301 0001", "00000000" + "000186a0" * 6),
        (Frame([-100] * 10, 100, TAIL), "1401 0002", "00000064" + "ffffff9c" * 10),
    ],
)
def test_frames_are_the_vendors_bytes_but_for_the_line(box, client, frame, head, rest):
    client.play(frame)
    (sent,) = box.requests
    assert sent[:12] + sent[16:] == bytes.fromhex(f"55aa 0000 {head} ffff ffff {rest} 1234 5678 abcd")


@pytest.mark.parametrize("frame", [Frame([0] * 4, 10), Frame([2**29 + 1, 0, 0], 10), Frame([0.5, 0, 0], 10)])
def test_a_bad_frame_is_not_sent(box, client, frame):
    with pytest.raises(OpenmboxError):
        client.play(frame)
    assert box.requests == []


def test_values_are_signed_and_low_word_first(box, client):
    box.dn[0x06:0x08] = [0x7960, 0xFFFE]
    assert client.get("axis1_position") == -100000
    assert (client.get("Fn 081"), client.get("dac1_mask")) == (-1, 0xFFFF)


def test_only_the_matching_reply_is_taken(box, client):
    def with_decoys(request, reply):
        wrong = reply[:16] + b"\x00\x07"
        other_address = wrong[:13] + b"\x13" + wrong[14:]
        other_bank = wrong[:7] + b"\x00" + wrong[8:]
        a_write = wrong[:4] + b"\x12" + wrong[5:]
        return [b"", b"another vendor's datagram", request, other_address, other_bank, a_write, reply]

    box.tamper = with_decoys
    assert client.get("Fn012") == 1200


def test_a_lost_reply_is_made_up_for_and_the_reply_port_is_left_free(box, impatient):
    box.tamper = lambda request, reply: [reply] if len(box.requests) > 1 else []
    assert impatient.get("Fn012") == 1200
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as host_software:
        host_software.bind(("127.0.0.1", box.reply_port))


@pytest.mark.parametrize(
    ("action", "function"),
    [
        (lambda c: c.play(Frame([0] * 3, 10)), "1401"),
        (lambda c: c.home(), "1201"),
        (lambda c: c.release(), "1201"),
    ],
)
def test_what_could_move_the_platform_is_never_repeated(box, impatient, monkeypatch, action, function):
    monkeypatch.setattr("openmbox.client.base._SAVE_ALLOWANCE_S", 0)
    box.fn[0x90] = 1
    box.tamper = lambda request, reply: [] if request[4:6].hex() == function else [reply]
    with pytest.raises(NoReplyError, match="may or may not"):
        action(impatient)
    assert count_of(box, function) == 1


def test_a_stop_does_not_queue_behind_a_read(box, client):
    box.tamper = lambda request, reply: [reply] if count_of(box, "1201") else []
    reader = threading.Thread(target=client.get, args=["Fn012"])
    reader.start()
    while not box.requests:
        time.sleep(0.001)
    client.stop()
    assert [request[4:6].hex() for request in box.requests[:2]] == ["1101", "1201"]
    reader.join()


def test_a_box_that_answers_only_to_its_host_port(box, impatient):
    box.only_reply_to = box.reply_port
    assert impatient.get("Fn012") == 1200
    impatient.play(Frame([1, 2, 3], 10))
    assert len(box.frames) == 1


def test_a_host_port_in_use_is_named(box, impatient):
    box.only_reply_to = box.reply_port
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as host_software:
        host_software.bind(("127.0.0.1", box.reply_port))
        with pytest.raises(NoReplyError, match=f"port {box.reply_port}, which another program holds"):
            impatient.get("Fn012")


def test_pass_code(box, impatient):
    box.pass_code = 0x1234
    with pytest.raises(NoReplyError, match="pass code"):
        impatient.get("Fn012")
    with openmbox.connect(port=box.port, reply_port=box.reply_port, pass_code=0x1234) as trusted:
        assert trusted.get("Fn012") == 1200


def test_refusals_name_their_cause(box, client):
    box.tamper = refuse(3, "0002")
    with pytest.raises(RefusedError, match="to read Fn012: no such address"):
        client.get("Fn012")
    with pytest.raises(RefusedError, match="buffer is full"):
        client.play(Frame([0] * 3, 10))
    box.tamper = refuse(2)
    with pytest.raises(RefusedError, match="sent 0 of the 1 words"):
        client.get("Fn012")


def test_a_box_that_refuses_undefined_addresses(box, client):
    strict = refuse(3, "0002")
    box.tamper = lambda request, reply: strict(request, reply) if request[15] > 1 else [reply]
    assert list(client.get_many(["Fn00A", "Fn012", "Fn01C"]).values()) == [1, 1200, 1]


def test_an_originals_state_comes_from_published_registers(box, client):
    status = client.status()
    assert (status.identity.product, status.state, status.obstacle) == ("MBOX", State.UNKNOWN, "")
    box.fn[0x90], box.dn[0x5F] = -3 & 0xFFFF, 0b100
    assert client.status().stopped_by_input
    with pytest.raises(NotReadyError, match="wired stop"):
        client.release()
    box.dn[0x3B] = 2510
    assert "2510" in client.status().obstacle
    assert box.writes == []


def test_release_keeps_an_originals_wired_stop_armed(box, client):
    box.fn[0x90] = -2 & 0xFFFF
    client.release()
    assert box.writes == []
    client.stop()
    client.release()
    assert box.fn[0x90] == -2 & 0xFFFF


def test_an_extension_is_not_written_to_an_original(box, client):
    with pytest.raises(OpenmboxError, match="only on openmbox"):
        client.set("speed_limit", 100)
    assert box.writes == []


def test_limits(box, client):
    assert (client.limits().axes[0].lowest, client.limits().axes[0].highest) == (-45000, None)
    box.fn[0xC0] = 1500
    axis = client.limits().axes[5]
    # 150 mm at 2000 pulses; 3000 rpm at 10000 pulses a turn, reached in 50 ms.
    assert (axis.lowest, axis.highest, axis.speed, axis.acceleration) == (0, 300000, 500000, 10_000_000)


def test_reports(box, client):
    with pytest.raises(NoReplyError, match="no report"):
        next(client.reports(timeout_s=0.01))
    report = "55aa 0000 1001 0000 0000 0000 0005 0004 0064 86a0 0001 7777"
    box.socket.sendto(bytes.fromhex(report), ("127.0.0.1", box.reply_port))
    assert next(client.reports()).values == {"axis3_load": 100, "axis1_position": 100000}


def test_scan_hears_a_box_that_answers_only_to_its_host_port(box):
    box.only_reply_to = box.reply_port
    assert openmbox.scan(port=box.port, reply_port=box.reply_port) == ["127.0.0.1"]
    assert count_of(box, "1101") == len(box.requests)
