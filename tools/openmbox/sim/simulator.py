"""The controller on a PC in real time: on a UDP socket, with simulated drives or a CAN adapter."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import can

from mbox.controller import Controller
from mbox.motion.supervisor import PLAYING, READY
from mbox.part import Part
from mbox.ports import Clock
from mbox.registers.bank import Registers
from mbox.servo import drives as servo
from openmbox.can_adapter import open_adapter
from openmbox.errors import OpenmboxError
from openmbox.fault_text import describe_fault, describe_state
from openmbox.sim.can_port import BusPort, virtual_port
from openmbox.sim.clock import VirtualClock
from openmbox.sim.core_io import CoreIo, TcpUart
from openmbox.sim.logs import CanLog, Trace
from openmbox.sim.plant import Plant
from openmbox.sim.realtime import PacedClock, WallClock
from openmbox.sim.setup import (
    apply_assignments,
    choose_simulated_homing,
    fixed_settings,
    matching_plant,
    open_storage,
)
from openmbox.sim.udp import UdpNetwork


@dataclass(frozen=True)
class SimOptions:
    bind: str = "127.0.0.1"
    port: int = 7408
    state_dir: Path | None = None
    assignments: Sequence[str] = ()  # unsaved, applied at every start of the controller
    can_log: Path | None = None
    trace: Path | None = None
    can_interface: str | None = None
    can_channel: str | None = None
    modbus_port: int | None = None


class _LoggedPort(BusPort):
    def __init__(self, bus: can.BusABC, log: Callable[[can.Message], None]) -> None:
        super().__init__(bus)
        self._log = log

    def _send(self, frame: can.Message) -> None:
        super()._send(frame)
        self._log(can.Message(time.time(), frame.arbitration_id, False, data=frame.data, is_rx=False))

    def _accept(self, frame: can.Message) -> None:
        self._log(frame)
        super()._accept(frame)


class _Tracer(Part):
    """Before each tick is planned, writes the row of the tick before."""

    def __init__(self, controller: Controller, trace: Trace, plant: Plant | None, start_us: float) -> None:
        self._controller = controller
        self._trace = trace
        self._cylinders = plant.cylinders if plant else []
        self._zeros = [cylinder.position for cylinder in self._cylinders]
        self._time_us = start_us
        self._missed_ticks = 0
        self._homing = False

    def sense(self) -> None:
        settings, drives = self._controller.settings, self._controller.supervisor.drives
        positions = list(drives.feedback[: self._trace.axis_count])
        if drives.phase == servo.HOMING and not self._homing:  # a rotary axis takes its zero anew
            self._zeros = [cylinder.position for cylinder in self._cylinders]
        self._homing = drives.phase == servo.HOMING
        for axis, cylinder in enumerate(self._cylinders):
            rotary = settings.rotary_axes >> axis & 1
            zero = self._zeros[axis] if rotary else self._controller.supervisor.origin_pulses[axis]
            positions[axis] = round(cylinder.position - zero)
        # While the drives have no position command, they are where they are meant to be.
        commands = drives.setpoint[: len(positions)] if drives.phase == servo.FOLLOWING else positions
        self._trace.write(self._time_us / 1000, commands, positions)
        missed_ticks = self._controller.timing.missed_ticks
        self._time_us += settings.period_us * (1 + (missed_ticks - self._missed_ticks & 0xFFFF))
        self._missed_ticks = missed_ticks


class Simulator:
    """Opens its socket and files at once, so that a bad option fails before anything moves."""

    def __init__(self, options: SimOptions, say: Callable[[str], None]) -> None:
        self._options = options
        self._say = say
        self._clock = VirtualClock()
        self._storage = open_storage(options.state_dir)
        registers = self._load_registers()
        self.plant = None if options.can_interface else matching_plant(self._clock, registers)
        with ExitStack() as stack:
            self.network = UdpNetwork(self._clock if self.plant else None, options.bind, options.port)
            stack.callback(self.network.close)
            self._uart = None if options.modbus_port is None else TcpUart(options.modbus_port)
            if self._uart:
                stack.callback(self._uart.close)
            # With real drives, a wired stop that no wire can reach must be a fault.
            self.io = CoreIo(self._uart, input_count=16 if self.plant else 0)
            self._trace = None
            if options.trace:
                self._trace = Trace(options.trace, fixed_settings(registers).axis_count)
                stack.callback(self._trace.close)
            self._log: Callable[[can.Message], None] = lambda frame: None
            if options.can_log:
                log = CanLog(options.can_log)
                stack.callback(log.close)
                self._log = log.write
                if self.plant:
                    self.plant.wire.taps.append(log.write)
            self._resources = stack.pop_all()

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set. Then the platform is braked and the files are closed."""
        with self._resources:
            first_start = True
            while not stop.is_set():
                registers = self._load_registers()
                with closing(self._open_can(registers)) as port:
                    controller = self._build(registers, port)
                    if controller.settings_problem and first_start and self._options.assignments:
                        raise OpenmboxError(controller.settings_problem)
                    first_start = False
                    try:
                        self._serve(controller, stop)
                    finally:
                        controller.halt()

    def _load_registers(self) -> Registers:
        registers = Registers(self._storage)
        apply_assignments(registers, self._options.assignments)
        if not self._options.can_interface:
            choose_simulated_homing(registers)
        return registers

    def _open_can(self, registers: Registers) -> BusPort:
        if self.plant:
            return virtual_port(self.plant.wire)
        interface, channel = self._options.can_interface or "", self._options.can_channel
        bus = open_adapter(interface, channel, fixed_settings(registers).bitrate_kbps)
        return _LoggedPort(bus, self._log)

    def _build(self, registers: Registers, port: BusPort) -> Controller:
        clock: Clock = (
            PacedClock(self._clock, port.pending, self.network) if self.plant else WallClock(self.network)
        )
        controller = Controller(clock, self.network, port, registers)
        self.io.add_parts(controller)
        if self._trace:
            controller.add(_Tracer(controller, self._trace, self.plant, self._clock.time_us))
        return controller

    def _serve(self, controller: Controller, stop: threading.Event) -> None:
        supervisor, settings = controller.supervisor, controller.settings
        host, port = self.network.address
        who = ".".join(map(str, settings.address))
        self._say(f"listening on {host}:{port} as {who}: {settings.axis_count} axes at {settings.rate_hz} Hz")
        if self._uart:
            self._say("Modbus RTU on {}:{}".format(*self._uart.address))
        problem = controller.settings_problem or controller.registers.store_problem
        shown = None
        while not (stop.is_set() or (controller.restart_requested and controller.restart_due())):
            controller.step_or_idle()
            state = READY if supervisor.state == PLAYING else supervisor.state
            if state != shown:
                shown = state
                text = describe_state(state)
                if supervisor.fault:
                    text += " " + describe_fault(
                        supervisor.fault, supervisor.fault_axis, supervisor.fault_detail
                    )
                    text += f": {problem}" if problem else ""
                    problem = ""
                self._say(text)
