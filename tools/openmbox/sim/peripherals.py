"""Models of a board's optional chips, wired as its board file says, seen from the screw terminals."""

from functools import partial
from typing import Any

from openmbox.boards import Board
from openmbox.sim.chips.converters import Mcp3208, Mcp4922
from openmbox.sim.chips.shift_registers import Hc165Chain, Hc595Chain
from openmbox.sim.chips.tm1638 import Tm1638
from openmbox.sim.wiring import LOGIC_VOLTS, SerialLine, Wiring

_TOP_VOLTS = 10.0
_CHECK_CHANNEL = 7


class Peripherals:
    """Made once per rig, as `rig.peripherals`. It outlasts resets of the microcontroller.

    A model exists only if the board has its chip.
    """

    input_chain: Hc165Chain
    dac: Mcp4922
    adc: Mcp3208
    panel: Tm1638
    modbus: SerialLine

    def __init__(self, board: Board, wiring: Wiring) -> None:
        """Attach a model for each optional section that is present."""
        self.outputs = 0  # a bit for each output that is on; the extension bank from bit 12
        self.output_changes: list[tuple[float, int]] = []  # (time in us, outputs)
        self._wiring = wiring
        self._board = board.data
        self._volatile: list[Hc595Chain | Mcp4922 | Tm1638] = []
        fitters = {
            "outputs": self._fit_outputs,
            "inputs": self._fit_inputs,
            "dac": self._fit_dac,
            "adc": self._fit_adc,
            "panel": self._fit_panel,
            "modbus": self._fit_modbus,
        }
        for name, fit in fitters.items():
            if name in board.data:
                fit(board.data[name])

    def power_cycle(self) -> None:
        """The supply of the whole board drops and returns."""
        for chip in self._volatile:
            chip.power_cycle()

    def set_inputs(self, bits: int) -> None:
        """A set bit makes that input's optocoupler conduct, which pulls its pin low."""
        section = self._board["inputs"]
        if section["chip"] == "gpio":
            for index, pin in enumerate(section["pins"]):
                self._wiring.drive(pin, not bits >> index & 1)
        else:
            self.input_chain.levels = ~bits & (1 << 8 * _chips(section)) - 1

    def set_volts(self, channel: int, volts: float) -> None:
        """Analogue input `channel`, from 0."""
        section = self._board["adc"]
        if section["chip"] == "gpio":
            self._wiring.volts[section["pins"][channel]] = volts / _TOP_VOLTS * LOGIC_VOLTS
        else:
            self.adc.levels[channel] = volts / _TOP_VOLTS

    @property
    def dac_volts(self) -> list[float]:
        return [level * _TOP_VOLTS for level in self.dac.levels]

    def _fit_outputs(self, section: dict[str, Any]) -> None:
        if section["chip"] == "gpio":
            for index, pin in enumerate(section["pins"]):
                self._wiring.watch(pin, partial(self._show_output, index))
            return
        chain = Hc595Chain(_chips(section), self._show_outputs)
        self._volatile.append(chain)
        self._wiring.attach_spi(section["spi"], chain, None)
        self._wiring.watch(section["latch"], chain.set_latch)
        self._wiring.watch(section["enable"], chain.set_enable)

    def _show_output(self, index: int, level: bool | None) -> None:
        self._show_outputs(self.outputs & ~(1 << index) | bool(level) << index)

    def _show_outputs(self, bits: int) -> None:
        if bits != self.outputs:
            self.outputs = bits
            self.output_changes.append((self._wiring.clock.time_us, bits))

    def _fit_inputs(self, section: dict[str, Any]) -> None:
        if section["chip"] != "gpio":
            self.input_chain = Hc165Chain(_chips(section))
            self._wiring.attach_spi(section["spi"], self.input_chain, section["select"], active_level=True)
        self.set_inputs(0)

    def _fit_dac(self, section: dict[str, Any]) -> None:
        self.dac = Mcp4922()
        self._volatile.append(self.dac)
        self._wiring.attach_spi(section["spi"], self.dac, section["cs"])

    def _fit_adc(self, section: dict[str, Any]) -> None:
        if section["chip"] != "gpio":
            self.adc = Mcp3208(lambda: self._wiring.spi_hz[section["spi"]])
            self.adc.levels[_CHECK_CHANNEL] = 0.5
            self._wiring.attach_spi(section["spi"], self.adc, section["cs"])

    def _fit_panel(self, section: dict[str, Any]) -> None:
        wiring = self._wiring
        self.panel = Tm1638(lambda: wiring.clock.time_us, partial(wiring.drive, section["data"]))
        self._volatile.append(self.panel)
        wiring.watch(section["strobe"], self.panel.set_strobe)
        wiring.watch(section["clock"], self.panel.set_clock)
        wiring.watch(section["data"], self.panel.set_data)

    def _fit_modbus(self, section: dict[str, Any]) -> None:
        self.modbus = self._wiring.uarts[section["uart"]]


def _chips(section: dict[str, Any]) -> int:
    return (section["count"] + 7) // 8
