"""wireshark/mbox.lua in tshark, on a capture file that is written here. Nothing goes on a network."""

import struct
import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "wireshark" / "mbox.lua"
FIELDS = ("position", "value", "dout", "ext_dout", "din", "period", "amplitude", "torque", "alarm", "error")
TAIL = "1234 5678 abcd"

# A datagram, its summary, and some of its fields. The first five were captured from an original.
MBOX = [
    (
        f"55aa 0000 1301 0001 ffff ffff 00000000 00000000 {'000186a0' * 6} {TAIL}",
        "Play at 0 ms: " + " ".join(["100000"] * 6),
        {"position": ",".join(["100000"] * 6), "dout": "0x00001234", "ext_dout": ""},
    ),
    (
        f"55aa 0000 1401 0000 ffff ffff 0000009f 00000064 {'00006000' * 3} {TAIL}",
        "Play over 100 ms: 24576 24576 24576",
        {},
    ),
    ("55aa 0000 1101 0000 ffff ffff 005e 0002 00000000", "Read Dn5E, 2 words", {"value": ""}),
    ("55aa 0000 1102 0000 0000 0000 005e 0002 0001 0001", "Reply: Read Dn5E, 2 words", {"value": "1,1"}),
    ("55aa 0000 1202 0001 0000 0000 0001 0001 0fff", "Reply: Write 0001=4095", {}),
    ("55aa 0000 1201 0000 ffff ffff 0090 0001 0001", "Write Fn090=1 (stop)", {}),
    ("55aa 0000 1201 0002 ffff ffff 0000 0001 0000", "Write Cn0=0 (home)", {}),
    ("55aa 0000 1201 0001 ffff ffff 0090 0001 fffe", "Write Fn090=-2, saved", {}),
    ("55aa 0000 1203 0001 0000 0000 0012 0001 0003", "Refused: Write 0012: out of range", {"error": "3"}),
    (
        f"55aa 0000 1403 0002 0000 0000 00000001 0000000a {'ffffff9c' * 10} {TAIL} 0005",
        "Refused (buffer full): Play over 10 ms: " + " ".join(["-100"] * 10),
        {"ext_dout": "0x0005"},
    ),
    ("55aa 0000 1001 0000 0000 0000 003b 0001 09ce", "Report Dn3B=2510", {}),
    ("55aa 0000 1401 0000 ffff ffff 00000001 0000000a 00000007", "Play over 10 ms: 7 [malformed]", {}),
    ("55aa 0000 7701 0000 ffff ffff", "Unknown function", {}),
]
WHO = "ffff ffff"
IMAX = [
    (f"55aa 0000 1201 0002 {WHO} 0000 0001 0000", "Write DPF0=0 (home)", {}),
    (f"55aa 0000 1201 0010 {WHO} 0090 0001 0001", "Write Fn090=1 (stop)", {}),
    (f"55aa 0000 1201 0015 {WHO} 0040 0001 0064", "Write PA40=100, saved", {}),
    ("55aa 0000 1102 0001 0000 0000 0002 0001 0004", "Reply: Read PA02=4", {}),
    ("55aa 0000 1103 000a 0000 0000 0002 0001 0004", "Reply (fault, Err 10): Read 0002=4", {"error": "10"}),
    (
        "55aa 0000 1205 0000 0000 0000 0002 0001 0003",
        "Reply (bad request, Err 0): Write 0002: out of range",
        {},
    ),
    ("55aa 0000 1203 0011 0000 0000 0012 0001 0003", "Refused: Write Fn012: out of range", {}),
    *(
        (
            f"55aa 0000 1401 {channel} {WHO} 00000001 0000000a {'ffffff9c' * axes} {port} 00000000",
            "Play over 10 ms: " + " ".join(["-100"] * axes),
            {"dout": "0x00000005"},
        )
        for channel, axes in (("0000", 3), ("0002", 2), ("000c", 12))
        for port in ("0005", "00000005")
    ),
    (
        "55aa 0000 1304 0000 0000 0000 00000001 00000014 00000007 00000800 00000000",
        "Reply (stopped, Err 0): Play at 20 ms: 7",
        {"din": "0x00000800", "dout": ""},
    ),
    (
        f"55aa 0000 1901 0000 {WHO} 00000001 0000000a {'00000064' * 3} 00000001 0190 0032 {'0000' * 4}",
        "Vibrate over 10 ms: 100 100 100",
        {"period": "400,0,0", "amplitude": "50,0,0"},
    ),
    (f"33cc 0000 2101 0003 {WHO} 01fc 0001 0000", "Read drive 3, parameter 508", {}),
    (f"33cc 0000 2201 0003 {WHO} 01fc 0001 0009", "Write drive 3, parameter 508=9", {}),
    (
        "33cc 0000 3101 0fc9 0002 00000064 ffffff9c 0014 ffec 0000 09ce 000b 0001 0002",
        "Status 100 -100",
        {"torque": "20,-20", "alarm": "0,2510", "error": "11", "din": "0x00000002"},
    ),
]


def capture(datagrams, port):
    """A pcap file of raw IPv4 packets."""
    content = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
    for index, datagram in enumerate(datagrams):
        udp = struct.pack(">4H", 50000, port, 8 + len(datagram), 0) + datagram
        ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0) + bytes([127, 0, 0, 1] * 2) + udp
        content += struct.pack("<4I", index, 0, len(ip), len(ip)) + ip
    return content


def dissect(tmp_path, datagrams, dialect, port=7408):
    (tmp_path / "test.pcap").write_bytes(capture(datagrams, port))
    names = ["_ws.col.Protocol", "_ws.col.Info", "_ws.lua.error", *(f"mbox.{name}" for name in FIELDS)]
    command = ["tshark", "-n", "-r", tmp_path / "test.pcap", "-X", f"lua_script:{SCRIPT}", "-T", "fields"]
    command += ["-o", f"mbox.dialect:{dialect}", *(f"-e{name}" for name in names)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    keys = ("protocol", "info", "lua_error", *FIELDS)
    return [dict(zip(keys, line.split("\t"), strict=True)) for line in done.stdout.splitlines()]


@pytest.mark.parametrize(("dialect", "cases"), [("mbox", MBOX), ("imax", IMAX)])
def test_each_kind_of_datagram_whole_and_cut_short(tmp_path, dialect, cases):
    whole = [bytes.fromhex(text) for text, _, _ in cases]
    cut = [datagram[:length] for datagram in whole for length in range(1, len(datagram))]
    rows = dissect(tmp_path, whole + cut, dialect)
    assert len(rows) == len(whole + cut)
    for row, (_, info, fields) in zip(rows, cases, strict=False):
        assert row == row | {"protocol": dialect.upper(), "info": info, **fields}
    assert [row for row in rows if row["lua_error"]] == []


def test_other_ports_and_other_vendors(tmp_path):
    ours, foreign = bytes.fromhex(MBOX[2][0]), bytes.fromhex("55aa 0000 7701 0000 ffff ffff")
    assert [row["protocol"] for row in dissect(tmp_path, [ours, foreign], "mbox", 40001)] == ["MBOX", "UDP"]
