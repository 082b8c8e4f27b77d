"""Build the controller from the board file. This module frees itself afterwards."""

import gc
import json
import sys

from mbox.compat import ON_MICROPYTHON, const, unload
from mbox.hardware import Hardware
from mbox.io import build

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mbox.controller import Controller
    from mbox.runner import Runner

_WAKE_STEP_MS = const(2)
_LEAST_WAKE_STEPS = const(15)
_MOST_WAKE_STEPS = const(400)  # a W5500 module with a reset supervisor may sleep for 560 ms
_CHIP_ANSWERS = const(8)
_COLLECT_EVERY_BYTES = const(20_000)
# Beside every __init__, these run only while the box is being built.
_START_UP_METHODS = """
Controller.add Dialect.attach Dialect.io_kit MboxDialect.attach ImaxDialect.attach ImaxDialect.io_kit
Registers.define Registers.load Loader.load_fixed ImaxLoader.load_fixed Chores.add
W5500.open MCP2515.open Senders.set_subnet Hardware.output Hardware.input Hardware.open_drain
Hardware.analogue Hardware.uart Hardware.spi Hardware.slow_spi Hardware.clock Hardware.keyboard
Hardware.unique_id Hardware.was_reset_by_watchdog
"""
_BUILT_LAST = "Counters Dacs Inputs Keyboard MCP4922 Outputs Runner SlowSpi"


def start() -> "Runner":
    if ON_MICROPYTHON:
        gc.threshold(_COLLECT_EVERY_BYTES)  # packs the code tightly, which leaves room for the large arrays
    with open("board.json") as file:
        board = json.load(file)
    hardware = Hardware(board)
    build.secure_outputs(board, hardware)
    try:
        runner = _assemble(board, hardware)
    except BaseException:
        build.secure_outputs(board, hardware)
        raise
    if ON_MICROPYTHON:
        _free_start_up_code()
    return runner


def _assemble(board: "dict[str, Any]", hardware: Hardware) -> "Runner":
    ethernet, bus = board["w5500"], board["mcp2515"]
    # Both chips are deselected before either is spoken to, since they may share a bus.
    ethernet_cs, bus_cs = hardware.output(ethernet["cs"], 1), hardware.output(bus["cs"], 1)

    # Loading takes a while, so it comes after the pins are safe.
    from mbox.chips.mcp2515 import MCP2515
    from mbox.chips.w5500 import W5500, mac_from_id
    from mbox.controller import Controller
    from mbox.faults import WATCHDOG_RESET
    from mbox.registers.bank import Registers
    from mbox.registers.store import FileStorage
    from mbox.runner import Runner

    network = W5500(
        hardware.spi(ethernet["spi"]),
        ethernet_cs,
        hardware.output(ethernet["reset"], 1),
        hardware.input(ethernet["interrupt"]),
        mac_from_id(hardware.unique_id()),
    )
    can = MCP2515(hardware.spi(bus["spi"]), bus_cs, hardware.input(bus["interrupt"]), bus["crystal_hz"])
    clock = hardware.clock(ethernet["interrupt"], bus["interrupt"])
    registers = Registers(FileStorage("parameters.bin"))
    unload("mbox.registers.table")
    controller = Controller(clock, network, can, registers, board["default_rate_hz"])
    if hardware.was_reset_by_watchdog():
        controller.supervisor.trip(WATCHDOG_RESET)
    if ON_MICROPYTHON:
        _free_methods([], _BUILT_LAST.split())  # the largest builds need the room already
    build.add_parts(controller, board, hardware)
    _wake_chips(controller, hardware)
    return Runner(controller, hardware, board["name"])


def _wake_chips(controller: "Controller", hardware: Hardware) -> None:
    """Before the loop, so that a missing chip is named at once, while nothing moves."""
    for step in range(_MOST_WAKE_STEPS):
        hardware.sleep_ms(_WAKE_STEP_MS)
        controller.network.service(_WAKE_STEP_MS * 1000)
        controller.can.service(_WAKE_STEP_MS * 1000)
        if step >= _LEAST_WAKE_STEPS and controller.network.status & _CHIP_ANSWERS:
            return


def _free_start_up_code() -> None:
    """Everything has been built, and nothing is built twice: a restart resets the chip."""
    gc.threshold(-1)
    unload("mbox.assembly", "mbox.protocol.imax.kit", "mbox.io.kit", "mbox.io.build", "mbox.boot")
    _free_methods(_START_UP_METHODS.split(), [])


def _free_methods(spent: "list[str]", unbuilt: "list[str]") -> None:
    for name, module in sys.modules.items():
        for value in module.__dict__.values():
            if name.startswith("mbox.") and getattr(value, "__module__", "") == name:
                for method in [] if value.__name__ in unbuilt else list(value.__dict__):
                    if method == "__init__" or value.__name__ + "." + method in spent:
                        delattr(value, method)
