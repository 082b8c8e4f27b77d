"""Build the optional parts that the board file names. Dropped from memory once they are built."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mbox.chips.mcp4922 import MCP4922
    from mbox.controller import Controller
    from mbox.hardware import Hardware
    from mbox.io.kit import Devices

_MCP3208_MAX_HZ = 1_000_000

# The level at which each control pin does nothing. The outputs' enable comes first.
_RESTING_LEVELS = (
    ("outputs", "enable", 1),
    ("outputs", "latch", 0),
    ("inputs", "select", 0),
    ("modbus", "driver_enable", 0),
    ("w5500", "cs", 1),
    ("mcp2515", "cs", 1),
    ("adc", "cs", 1),
    ("dac", "cs", 1),
)


def secure_outputs(board: "dict[str, Any]", hardware: "Hardware") -> None:
    """The first thing at power-up, and again if the start fails: no output may be on by accident."""
    for pin in board.get("outputs", {}).get("pins", ()):
        hardware.output(pin, 0)
    for name, key, level in _RESTING_LEVELS:
        if key in board.get(name, ()):
            hardware.output(board[name][key], level)
    if "dac" in board:
        dac = _dac(board["dac"], hardware)  # it has held its voltages through the reset
        dac.write(0, 0)
        dac.write(1, 0)


def add_parts(controller: "Controller", board: "dict[str, Any]", hardware: "Hardware") -> None:
    """Import, build and add each part that is configured."""
    from mbox.io.kit import Devices

    devices = Devices()
    for name, fit in (
        ("outputs", _fit_outputs),
        ("inputs", _fit_inputs),
        ("adc", _fit_adc),
        ("modbus", _fit_modbus),
        ("panel", _fit_panel),
    ):
        if name in board:
            fit(devices, board[name], hardware)
    if "dac" in board:
        devices.write_dac = _dac(board["dac"], hardware).write
    controller.dialect.io_kit().install(devices)


def _dac(section: "dict[str, Any]", hardware: "Hardware") -> "MCP4922":
    from mbox.chips.mcp4922 import MCP4922

    return MCP4922(hardware.spi(section["spi"]), hardware.output(section["cs"], 1))


def _fit_outputs(devices: "Devices", section: "dict[str, Any]", hardware: "Hardware") -> None:
    if section["chip"] == "gpio":
        from mbox.chips.gpio import DigitalPins

        devices.write_outputs = DigitalPins([hardware.output(pin, 0) for pin in section["pins"]]).write
    else:
        from mbox.chips.hc595 import HC595

        latch, enable = hardware.output(section["latch"], 0), hardware.output(section["enable"], 1)
        devices.write_outputs = HC595(hardware.spi(section["spi"]), latch, enable, section["count"]).write


def _fit_inputs(devices: "Devices", section: "dict[str, Any]", hardware: "Hardware") -> None:
    if section["chip"] == "gpio":
        from mbox.chips.gpio import DigitalPins

        devices.read_inputs = DigitalPins([hardware.input(pin) for pin in section["pins"]]).read
        devices.input_count = len(section["pins"])
    else:
        from mbox.chips.hc165 import HC165

        select = hardware.output(section["select"], 0)
        devices.read_inputs = HC165(hardware.spi(section["spi"]), select, section["count"]).read
        devices.input_count = section["count"]


def _fit_adc(devices: "Devices", section: "dict[str, Any]", hardware: "Hardware") -> None:
    if section["chip"] == "gpio":
        from mbox.chips.gpio import AnaloguePins

        devices.adc = AnaloguePins([hardware.analogue(pin) for pin in section["pins"]])
    else:
        from mbox.chips.mcp3208 import MCP3208

        spi = hardware.slow_spi(section["spi"], _MCP3208_MAX_HZ)
        devices.adc = MCP3208(spi, hardware.output(section["cs"], 1))


def _fit_modbus(devices: "Devices", section: "dict[str, Any]", hardware: "Hardware") -> None:
    devices.open_uart = lambda baudrate: hardware.uart(section, baudrate, 256)
    if "driver_enable" in section:
        devices.driver_enable = hardware.output(section["driver_enable"], 0)


def _fit_panel(devices: "Devices", section: "dict[str, Any]", hardware: "Hardware") -> None:
    from mbox.chips.tm1638 import TM1638

    strobe, clock = hardware.output(section["strobe"], 1), hardware.output(section["clock"], 1)
    devices.keypad = TM1638(strobe, clock, hardware.open_drain(section["data"]))
