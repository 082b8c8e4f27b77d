"""Modbus RTU, with pymodbus as the master and for every CRC."""

import random
import socket

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient
from pymodbus.framer import FramerRTU

from host_tests.io.people import RigMaster
from host_tests.register_coverage import exercises
from openmbox.errors import OpenmboxError
from openmbox.sim.core_io import TcpUart
from openmbox.sim.memory import MemoryStorage


def framed(text):
    body = bytes.fromhex(text)
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


READ_SPEED, SPEED_REPLY = framed("01 03 0012 0001"), framed("01 03 02 04b0")


@pytest.fixture
def rig(io_rig):
    return io_rig("axis_count=1").home()


@pytest.fixture
def master(rig, io):
    return RigMaster.on_uart(rig, io.uart)


@pytest.fixture
def ask(rig, io):
    def ask(*pieces, gap_ms=0):
        io.uart.outgoing.clear()
        for piece in pieces:
            io.uart.incoming += piece
            rig.run(gap_ms)
        rig.run(40)
        return bytes(io.uart.outgoing)

    return ask


def test_the_register_map(rig, io, master):
    assert master.read_holding_registers(0x020, count=4).registers == [192, 168, 15, 201]
    assert master.read_holding_registers(0x1080).registers == [0x4F4D]
    assert master.read_input_registers(0x3E).registers == [2]
    assert len(master.read_input_registers(0x100 - 125, count=125).registers) == 125
    master.write_register(0x2001, 0x0A5)
    rig.run(4)
    assert io.outputs == 0x0A5
    master.write_register(0x013, 55)
    master.write_registers(0x3014, [66, 77])
    assert master.read_holding_registers(0x3013, count=3).registers == [55, 66, 77]
    rig.power_cycle()
    assert master.read_holding_registers(0x013, count=3).registers == [55, 10, 30]


@pytest.mark.parametrize(
    ("request_text", "code"),
    [
        ("01 0000 0001", 1),
        ("11", 1),
        ("03 0200 0001", 2),
        ("03 01ff 0002", 2),
        ("03 4000 0001", 2),
        ("04 0100 0001", 2),
        ("06 2008 0000", 2),
        ("06 1000 0000", 2),
        ("06 01ff 0000", 2),
        ("03 0000 0000", 3),
        ("03 0000 007e", 3),
        ("03 0000 0001 00", 3),
        ("06 0013", 3),
        ("06 0013 0009", 3),
        ("10 0013 0002 04 0037 0000", 3),
        ("10 0013 0002 02 0037", 3),
        ("10 0013 0000 00", 3),
    ],
)
def test_exceptions_change_nothing(io_rig, io, request_text, code):
    rig = io_rig("axis_count=1")
    io.uart.incoming += framed("01" + request_text)
    rig.run(20)
    assert io.uart.outgoing == framed(f"01 {int(request_text[:2], 16) | 0x80:02x} {code:02x}")
    assert (rig.get("Fn013"), rig.storage.writes) == (100, 0)


def test_an_unusable_store_is_a_device_failure(io_rig, io):
    rig = io_rig(storage=MemoryStorage(b"rubbish"))
    assert RigMaster.on_uart(rig, io.uart).write_register(0x013, 55).exception_code == 4


@exercises("Fn06A")
def test_only_its_own_station_is_answered_and_a_broadcast_acts_in_silence(rig, ask):
    assert ask(framed("02 06 3013 0037")) == b""
    assert rig.get("Fn013") == 100
    assert ask(framed("00 06 3013 0037")) == ask(framed("00 03 0013 0001")) == ask(framed("00 63")) == b""
    assert rig.get("Fn013") == 55
    assert ask(framed("01 06 306a 00f7")) == framed("01 06 306a 00f7")
    assert ask(READ_SPEED) == b""
    assert ask(framed("f7 03 0012 0001")) == framed("f7 03 02 04b0")


@exercises("Fn069")
def test_the_baud_rate_sets_the_gap_that_ends_a_frame(rig, io, ask):
    assert io.uart.baudrate == 9600
    assert ask(READ_SPEED[:4], READ_SPEED[4:], gap_ms=3) == SPEED_REPLY
    assert ask(READ_SPEED[:4], READ_SPEED[4:], gap_ms=20) == b""
    rig.set("Fn069=12", save=True)
    rig.power_cycle()
    assert io.uart.baudrate == 1200
    assert ask(READ_SPEED[:4], READ_SPEED[4:], gap_ms=20) == SPEED_REPLY  # 3.5 characters are 29 ms
    assert ask(READ_SPEED[:4], READ_SPEED[4:], gap_ms=40) == b""


def test_no_damaged_frame_is_obeyed(rig, ask):
    request = framed("01 06 3013 0037")
    for bit in range(8 * len(request)):
        assert ask((int.from_bytes(request) ^ 1 << bit).to_bytes(len(request))) == b""
    assert rig.get("Fn013") == 100


def test_a_request_is_found_behind_noise_or_other_stations_traffic(rig, ask):
    noise = random.Random(4)
    for size in (1, 3, 7, 50, 119, 120, 300, 490):
        assert ask(noise.randbytes(size) + READ_SPEED) == SPEED_REPLY
        assert ask(noise.randbytes(size), READ_SPEED, gap_ms=20) == SPEED_REPLY
    assert ask(noise.randbytes(5000), gap_ms=100) == b""
    assert ask(READ_SPEED, gap_ms=200) + ask(READ_SPEED) in (SPEED_REPLY, SPEED_REPLY * 2)
    chatter = framed("02 03 0000 0001") + framed("02 03 02 0001")
    assert ask(chatter + framed("01 10 3013 0002 04 0037 0042")) == framed("01 10 3013 0002")
    assert ask(framed("02 10 0000 0004 08" + READ_SPEED.hex())) == b"", "data for another station"


def test_a_request_sent_during_a_halt_is_not_obeyed_after_it(rig, io, ask):
    rig.controller.halt()
    io.uart.incoming += framed("01 06 2001 0005") * 8
    rig.controller.resume()
    rig.run(100)
    assert (io.outputs, io.uart.outgoing) == (0, b"")
    assert ask(READ_SPEED) == SPEED_REPLY


def test_the_longest_write_may_come_in_an_esp32s_bursts(rig, ask):
    request = framed("01 10 3110 0070 e0" + "1234" * 112)
    assert ask(request[:120], request[120:], gap_ms=120) == framed("01 10 3110 0070")
    assert rig.get("Fn17F") == 0x1234


def test_the_simulator_serves_tcp_across_a_restart_and_to_the_next_client(simulator):
    sim = simulator("--axes", "1", "--modbus-port", "0")
    port = int(next(line for line in sim.lines if line.startswith("Modbus")).rpartition(":")[2])
    with ModbusTcpClient(sim.host, port=port, framer=FramerType.RTU, timeout=30, retries=0) as client:
        assert not client.write_register(0x013, 55).isError()
        assert not client.write_register(0x1FD, 1).isError()
        sim.expect("listening")
        assert client.read_holding_registers(0x013).registers == [55]
    with ModbusTcpClient(sim.host, port=port, framer=FramerType.RTU, timeout=30, retries=0) as client:
        assert client.read_input_registers(0x80).registers == [0x4F4D]


def test_a_port_in_use_is_a_clear_error():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OpenmboxError, match="cannot serve"):
        TcpUart(taken.getsockname()[1])
