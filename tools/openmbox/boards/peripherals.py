"""The optional sections of a board file."""

from openmbox.boards.section import Section, Use

_MOST_OUTPUTS = 24
_MOST_INPUTS = 16
_MOST_ANALOGUE_INPUTS = 6
_SHIFT_REGISTER_MAX_HZ = 10_000_000  # 74HC at 3.3 V
_MCP4922_MAX_HZ = 20_000_000
_MCP3208_MAX_HZ = 1_000_000  # at 3.3 V


def read_peripherals(root: Section) -> None:
    """Check each optional section that is present, and claim its pins."""
    readers = {
        "outputs": _read_outputs,
        "inputs": _read_inputs,
        "dac": _read_dac,
        "adc": _read_adc,
        "modbus": _read_modbus,
        "panel": _read_panel,
    }
    for name, read in readers.items():
        if root.has(name):
            read(root.section(name))


def _read_outputs(outputs: Section) -> None:
    if outputs.choice("chip", ("74hc595", "gpio")) == "gpio":
        outputs.pins("pins", Use.QUIET_OUTPUT, _MOST_OUTPUTS)
    else:
        outputs.spi(_SHIFT_REGISTER_MAX_HZ)
        outputs.pin("latch", Use.OUTPUT)
        outputs.pin("enable", Use.QUIET_OUTPUT)
        outputs.integer("count", 1, _MOST_OUTPUTS, _MOST_OUTPUTS)


def _read_inputs(inputs: Section) -> None:
    if inputs.choice("chip", ("74hc165", "gpio")) == "gpio":
        inputs.pins("pins", Use.INPUT, _MOST_INPUTS)
    else:
        inputs.spi(_SHIFT_REGISTER_MAX_HZ)
        inputs.pin("select", Use.OUTPUT)
        inputs.integer("count", 1, _MOST_INPUTS, 8)


def _read_dac(dac: Section) -> None:
    dac.choice("chip", ("mcp4922",))
    dac.spi(_MCP4922_MAX_HZ)
    dac.pin("cs", Use.OUTPUT)


def _read_adc(adc: Section) -> None:
    if adc.choice("chip", ("mcp3208", "gpio")) == "gpio":
        adc.pins("pins", Use.ANALOGUE, _MOST_ANALOGUE_INPUTS)
    else:
        adc.spi(_MCP3208_MAX_HZ, may_slow_bus=True)
        adc.pin("cs", Use.OUTPUT)


def _read_modbus(modbus: Section) -> None:
    modbus.uart()
    if modbus.has("driver_enable"):
        modbus.pin("driver_enable", Use.QUIET_OUTPUT)


def _read_panel(panel: Section) -> None:
    panel.choice("chip", ("tm1638",))
    for key in ("strobe", "clock", "data"):
        panel.pin(key, Use.OUTPUT)
