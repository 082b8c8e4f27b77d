"""Both drivers as real viper on the emulated RP2040, through their rare paths, with the heap locked."""

from pathlib import Path

import mbox
from host_tests.chips.bench import BOX, HOST_IP, Listener
from mbox import faults
from openmbox.deploy.compiler import compile_source
from openmbox.sim.chips.lan import Lan
from openmbox.sim.chips.mcp2515 import Mcp2515Model
from openmbox.sim.chips.w5500 import W5500Model, W5500Options
from openmbox.sim.rp2040 import Rp2040
from openmbox.sim.wire import CanWire
from openmbox.sim.wiring import Wiring

MODULES = ("__init__", "compat", "faults", "can_queue", "chips/__init__", "chips/spi_chip")
GUEST = """
import micropython
from machine import SPI, Pin
from time import sleep_ms
from mbox.chips.mcp2515 import MCP2515
from mbox.chips.w5500 import W5500, mac_from_id
from mbox.compat import copy_bytes

def output(number):
    return Pin(number, Pin.OUT, value=1)

network_spi = SPI(0, 24_000_000, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
can_spi = SPI(1, 8_000_000, sck=Pin(10), mosi=Pin(11), miso=Pin(12))
network = W5500(network_spi, output(17), output(20), Pin(21, Pin.IN), mac_from_id(b"12345678"))
can = MCP2515(can_spi, output(13), Pin(14, Pin.IN), 16_000_000)
network.open(bytes((192, 168, 15, 201)), 24, 7408, 7408)
can.open(1000)
dead_host = bytearray((192, 168, 15, 77, 0x20, 0xDA))

def run(ticks, frames=0):
    micropython.heap_lock()
    for tick in range(ticks):
        for index in range(frames):
            can.outbox.claim(0x220 - index, 8)
        can.start_tick()
        for _ in range(2 + 12 * frames):
            if can.pending():
                can.pump()
        while network.pending():
            length = network.receive()
            if length > 0:
                copy_bytes(network.reply, 0, network.request, 0, length)
                network.send(length, network.sender)
        network.announce(4, dead_host)
        can.service(10_000)
        network.service(10_000)
        sleep_ms(10)
    micropython.heap_unlock()
"""


def guest_files():
    package = Path(mbox.__file__).parent
    paths = [package / f"{name}.py" for name in MODULES]
    paths += [*package.glob("chips/w5500*.py"), *package.glob("chips/mcp2515*.py")]
    sources = {path.relative_to(package.parent).as_posix(): path.read_text() for path in paths}
    sources["guest.py"] = GUEST
    return {name[:-2] + "mpy": compile_source(source, name, "armv6m") for name, source in sources.items()}


def test_traffic_faults_and_recovery_allocate_nothing():
    wiring = Wiring()
    lan, wire = Lan(wiring.clock), CanWire(wiring.clock, 1_000_000)
    ethernet = W5500Model(wiring.clock, lan, W5500Options(keeps_payload_after_timeout=True))
    controller = Mcp2515Model(wire, 16_000_000)
    for bus, model, cs, interrupt in ((0, ethernet, 17, 21), (1, controller, 13, 14)):
        wiring.attach_spi(bus, model, cs)
        model.on_interrupt = lambda level, pin=interrupt: wiring.drive(pin, bool(level))
        wiring.drive(interrupt, True)
    wiring.watch(20, lambda level: ethernet.set_reset(level is not False))
    host, drive = lan.host(HOST_IP), Listener(wire)
    board = Rp2040(guest_files(), wiring)
    board.exec("from guest import *; run(35)")

    host.arp_delay_us = 3000
    sent = [b"short", bytes(range(68)), bytes(range(69)), bytes(range(200)) * 3]
    for payload in sent:
        host.send(payload, BOX)
    board.exec("run(2, 14); run(12)")
    assert [reply.payload for reply in host.received] == [payload[:528] for payload in sent]
    assert [0x220 - frame.arbitration_id for frame in drive.heard] == [*range(14)] * 2

    for number in range(3):
        drive.transmit(0x7FF, bytes((0x80 + number,)))
    board.run(1000)
    printed = board.exec("run(2); print(can.overflows, can.inbox.can_id(0), can.inbox.slots[22], can.fault)")
    assert printed.split() == ["1", str(0x7FF), str(0x81), "0"]

    controller.plugged = False
    board.exec("run(3, 7); run(1)")
    controller.plugged = True
    controller.go_bus_off()
    assert board.exec("run(2); print(can.aborted, can.fault)").split() == ["21", str(faults.CAN_BUS_OFF)]

    ethernet.spontaneous_reset()
    controller.spontaneous_reset()
    printed = board.exec("can.clear_fault(); run(50); print(can.fault, network.resets, network.status)")
    assert printed.split() == [str(faults.CAN_CHIP), "1", "15"]
    host.send(b"again", BOX)
    board.exec("run(2, 1)")
    assert (host.received[-1].payload, len(drive.heard)) == (b"again", 30)
