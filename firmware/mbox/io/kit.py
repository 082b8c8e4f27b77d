"""Puts the I/O parts together, on chips or on the simulator's pins. Dropped from memory after the start."""

from mbox.io.counters import Counters
from mbox.io.dacs import Dacs
from mbox.io.inputs import Inputs
from mbox.io.outputs import Outputs
from mbox.registers.effects import DAC_WORDS, DOUT_WORDS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from mbox.controller import Controller
    from mbox.io.analogue import Adc, Analogue
    from mbox.io.panel import Keypad, Menus
    from mbox.part import Part
    from mbox.protocol.modbus import Modbus

_MODBUS_BAUD = 0x069


class Devices:
    """What a board has. The parts that use them say what each must do."""

    write_outputs: "Callable[[int], object] | None" = None
    read_inputs: "Callable[[], int] | None" = None
    input_count = 0
    write_dac: "Callable[[int, int], object] | None" = None
    adc: "Adc | None" = None
    keypad: "Keypad | None" = None
    open_uart: "Callable[[int], Any] | None" = None  # takes the baud rate
    driver_enable: "Callable[[int], object] | None" = None


class Kit:
    """The MBOX's parts. Another dialect's `io_kit` gives a subclass that makes some of them differently."""

    def __init__(self, controller: "Controller") -> None:
        self.controller = controller

    def make_inputs(self, read: "Callable[[], int]", count: int) -> Inputs:
        return Inputs(self.controller, read, count)

    def make_outputs(self, write: "Callable[[int], object] | None") -> Outputs:
        return Outputs(self.controller, write)

    def make_analogue(self, adc: "Adc") -> "Analogue":
        from mbox.io.analogue import Analogue

        return Analogue(self.controller, adc)

    def make_no_analogue(self) -> "Part":
        from mbox.io.no_analogue import NoAnalogue

        return NoAnalogue(self.controller)

    def make_menus(self) -> "Menus":
        from mbox.io.mbox_menus import MboxMenus

        return MboxMenus(self.controller)

    def make_modbus(self) -> "Modbus":
        from mbox.protocol.modbus import Modbus

        return Modbus(self.controller.registers)

    def install(self, devices: Devices) -> None:
        """Tasks run in the order in which they are added."""
        controller = self.controller
        self.add(self.make_inputs(devices.read_inputs or int, devices.input_count))
        outputs = self.make_outputs(devices.write_outputs)
        self.add(outputs)
        controller.chores.add(outputs.run, DOUT_WORDS)
        dacs = Dacs(controller, outputs, devices.write_dac)
        self.add(dacs, dacs.refresh_sources)
        controller.chores.add(dacs.run, DAC_WORDS)
        if devices.adc:
            analogue = self.make_analogue(devices.adc)
            self.add(analogue, analogue.run)
        else:
            self.add(self.make_no_analogue())
        if devices.open_uart:
            from mbox.protocol.modbus_rtu import ModbusRtu

            baudrate = controller.registers.values[_MODBUS_BAUD] * 100
            uart = devices.open_uart(baudrate)
            rtu = ModbusRtu(self.make_modbus(), uart, baudrate, controller.clock, devices.driver_enable)
            self.add(rtu, rtu.run)
        if devices.keypad:
            from mbox.io.panel import Panel

            panel = Panel(controller, devices.keypad, self.make_menus())
            self.add(panel, panel.run)
        counters = Counters(controller)
        self.add(counters, counters.sample, counters.carry)

    def add(self, part: "Part", *tasks: "Callable[[int], int]") -> None:
        self.controller.add(part)
        for task in tasks:
            self.controller.chores.add(task)
