"""Seeded fuzzing of the four parsers. Each function raises if the firmware does, or answers wrongly.

Pure noise rarely passes a parser's first check, so most inputs are well framed and wrong inside.
"""

import random
import struct
import zlib

import can
from pymodbus.framer import FramerRTU

from host_tests import datagrams as mbox
from host_tests.campaign.footprint import footprint
from host_tests.imax import datagrams as imax
from openmbox.registers import FN, MBOX
from openmbox.registers.imax import IMAX, PA
from openmbox.sim.clock import VirtualClock
from openmbox.sim.core_io import CoreIo, MemoryUart
from openmbox.sim.memory import MemoryStorage
from openmbox.sim.plant import Plant
from openmbox.sim.rig import QUICK_HOMING, CoreRig
from openmbox.sim.setup import SIMULATED_HOMING

_EDGES = (0, 1, 2, 3, 12, 0x7F, 0x80, 0xFF, 0x100, 0x101, 0x1FF, 0x200, 0x2000, 0x7FFF, 0x8000, 0xFFFF)
_LOCKS = ("pass_code", "allowed_host_1", "allowed_host_2", "allowed_host_3", "allowed_host_4")
_MOST_STEP = 2000  # 3000 rpm for 4 ms


def _rig(*settings, **options):
    return CoreRig(*QUICK_HOMING, "axis_count=2", *settings, start_mm=1, **options)


def _word(rng):
    return rng.choice(_EDGES) if rng.random() < 0.7 else rng.randrange(0x10000)


def _mutated(rng, content):
    content = bytearray(content)
    for _ in range(rng.choice((1, 1, 2, 4))):
        at, kind = rng.randrange(len(content) + 1), rng.random()
        if kind < 0.6:
            content[at & ~1 : (at & ~1) + 2] = _word(rng).to_bytes(2)
        elif kind < 0.8:
            del content[at:]
        else:
            content += rng.randbytes(rng.choice((1, 2, 40, 600)))
    return bytes(content)


def _assert_sound(rig):
    assert not footprint(rig.controller).large_integers


def fuzz_udp(seed, count=1500):
    """No datagram gets two replies or a stray function code, and a refused write changes nothing."""
    rng = random.Random(seed)
    speak, settings = ((mbox, ()), (imax, imax.IMAX_SETTINGS))[seed % 2]
    originals = [speak.read(0, 0x3E, 4), speak.write(0, 0x12, 1000, 50), speak.write(2, 0, 3)]
    originals += [speak.play(10, [5000] * axes, code) for axes in (3, 10) for code in (0x1301, 0x1401)]
    originals += [imax.vibrate(10, 5000, (800, 100)), imax.read_pa(0, 8), imax.write_pa(0x55, 100)]
    originals += [imax.read_drive(1, 0x56, 2), imax.write_drive(1, 0x56, 9), imax.write_dpf(1, 5)]
    answered = 0
    with _rig(*settings).home() as rig:
        for _ in range(count):
            request = _mutated(rng, rng.choice(originals))
            before = rig.registers.values[:0x70]
            replies = [reply for reply in rig.send(request) if reply[:2] == b"\x55\xaa"]
            assert len(replies) <= 1, request.hex()
            for reply in replies:
                answered += 1
                assert reply[4] == request[4] and 2 <= reply[5] <= 5 and len(reply) <= 528, request.hex()
                if mbox.function_of(reply) == (0x1203 if speak is mbox else 0x1205):
                    assert rig.registers.values[:0x70] == before, request.hex()
        _assert_sound(rig)
    assert answered > count // 20


def _with_crc(body):
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def fuzz_modbus(seed, count=400):
    """Whatever came before, each reply is well formed, and a good request is answered afterwards."""
    rng = random.Random(seed)
    originals = ("01 03 0012 0002", "01 04 003e 0001", "01 06 3013 0037", "01 10 3013 0002 04 0037 0042")
    io = CoreIo(MemoryUart())
    uart, answered = io.uart, 0
    with _rig(add_parts=io.add_parts) as rig:
        for _ in range(count):
            body = _mutated(rng, bytes.fromhex(rng.choice(originals)))[:300]
            uart.incoming += _with_crc(body) if rng.random() < 0.9 else body
            rig.run(16)
            if reply := bytes(uart.outgoing):
                answered += 1
                assert reply == _with_crc(reply[:-2]) and len(reply) <= 256, body.hex()
                uart.outgoing.clear()
        rig.run(500)
        uart.outgoing.clear()
        station = bytes([rig.get("modbus_address")])
        uart.incoming += _with_crc(station + bytes.fromhex("04 0080 0001"))
        rig.run(500)
        assert uart.outgoing == _with_crc(station + bytes.fromhex("04 02 4f4d"))
        _assert_sound(rig)
    assert answered > count // 20


def fuzz_can(seed, seconds=4):
    """The frames of drive 2 are damaged, in every phase. Drive 1 is never sent a leap.

    CAN's own checksum stops such damage on a cable, so this stands for a drive that has gone wrong.
    """
    rng = random.Random(seed)
    settings = ((), ("drive_protocol=1", SIMULATED_HOMING))[seed % 2]
    share = rng.choice((0.005, 0.03, 0.2))
    with _rig(*settings) as rig:
        healthy, faulty = rig.plant.drives

        def damaged(can_id, data):
            if rng.random() < share:
                can_id = can_id if rng.random() < 0.8 else rng.choice((0x082, 0x182, 0x582, 0x602, 0x702))
                data = data[:1] + _mutated(rng, data[1:])[:7]  # byte 0 of CanReg keeps its own name
            faulty.queue.append(can.Message(arbitration_id=can_id, data=data, is_extended_id=False))
            rig.plant.wire.wake()

        def hear(command):
            lag = abs(command.position - healthy.cylinder.position)
            assert lag <= 5 * _MOST_STEP, f"sent {lag:.0f} pulses away"

        faulty.transmit = damaged
        healthy.command_taps.append(hear)
        for index in range(seconds * 10):
            rig.post(mbox.CLEAR_FAULT if index % 5 == 0 else mbox.play(100, rng.randrange(50_000)))
            rig.run(100)
            _assert_sound(rig)


def _in_range(rng, register):
    lowest, highest = register.lowest, register.highest
    return rng.choice((lowest, highest, rng.randint(lowest, highest)))


def fuzz_store(seed, count=20):
    """A store with a good checksum and any content either runs or is a fault, and the box answers."""
    rng = random.Random(seed)
    registers = [r for r in (*IMAX.in_bank(FN), *IMAX.in_bank(PA)) if r.name not in _LOCKS]
    for _ in range(count):
        pairs = {0x182: rng.randrange(2), MBOX.find("drive_protocol").address: rng.randrange(2)}
        for register in rng.sample(registers, rng.choice((3, 30, 200))):
            place = register.address + (0x200 if register.bank == PA else 0)
            value = _in_range(rng, register)
            pairs.update(
                {place + index: value >> 16 * index & 0xFFFF for index in range(register.word_count)}
            )
        content = b"OMBX" + struct.pack(">HH", 1, len(pairs))
        content += b"".join(struct.pack(">HH", *pair) for pair in pairs.items())
        if rng.random() < 0.3:
            content = _mutated(rng, content)
        storage = MemoryStorage(content + zlib.crc32(content).to_bytes(4))
        with CoreRig(storage=storage, plant=Plant(VirtualClock(), 2), add_parts=CoreIo().add_parts) as rig:
            rig.run(150)
            speak = imax if rig.get("dialect") else mbox
            locked = any(rig.get(name) for name in _LOCKS)
            assert locked or mbox.words(rig.send(speak.read(0, 0x80))[0]) == [0x4F4D], content.hex()
            assert not rig.get("store_status") & 4 or rig.get("fault") == 1600, content.hex()
            _assert_sound(rig)


FUZZERS = {"UDP": fuzz_udp, "Modbus": fuzz_modbus, "CAN": fuzz_can, "store": fuzz_store}
