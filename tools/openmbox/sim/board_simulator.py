"""`openmbox sim --board`: the board rig on a UDP socket, with its console on a loopback port."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from mbox.assembly import make_dialect
from mbox.motion.supervisor import FAULT, READY
from mbox.protocol.imax.parameters import Parameters
from mbox.registers import bank
from mbox.registers.bank import Registers
from openmbox.errors import OpenmboxError
from openmbox.fault_text import describe_fault, describe_state
from openmbox.registers import MBOX
from openmbox.registers.imax import IMAX, PA, SHARED
from openmbox.sim.board_rig import BoardRig
from openmbox.sim.chips.socket_bridge import SocketBridge
from openmbox.sim.drive import PositionCommand
from openmbox.sim.logs import CanLog, Trace
from openmbox.sim.memory import MemoryStorage
from openmbox.sim.repl_port import ReplPort
from openmbox.sim.setup import STORE_FILE, fixed_settings, open_storage
from openmbox.sim.simulator import SimOptions

_SLICE_MS = 1
_LOOK_EVERY_US = 50_000
_KEEP_EVERY_S = 0.5


class BoardSimulator:
    """Slower than real time while the firmware runs, and never faster."""

    def __init__(self, board: str, options: SimOptions, repl_port: int, say: Callable[[str], None]) -> None:
        if options.can_interface or options.modbus_port is not None:
            raise OpenmboxError("--board cannot be used with --can-interface or --modbus-port")
        self._options = options
        self._say = say
        self._storage = open_storage(options.state_dir)
        self.rig = rig = BoardRig(board, *options.assignments, store=self._storage.read())
        self._kept = rig.files().get(STORE_FILE)
        self._state: int | None = None
        self._line = b""
        with ExitStack() as stack:
            try:
                bridge = SocketBridge(rig.lan, rig.address, (options.bind, options.port), rig.host.ip)
            except ValueError as error:
                raise OpenmboxError(f"--bind: {error}") from error
            self.bridge = stack.enter_context(closing(bridge))
            self.repl = stack.enter_context(closing(ReplPort(rig.mcu, repl_port)))
            if options.can_log:
                rig.plant.wire.taps.append(stack.enter_context(closing(CanLog(options.can_log))).write)
            if options.trace:
                self._follow(stack.enter_context(closing(Trace(options.trace, len(rig.plant.drives)))))
            stack.callback(self._keep_parameters)
            self._resources = stack.pop_all()
        rig.host = rig.lan.host(rig.address[0].rpartition(".")[0] + ".254")  # to watch the start from

    def run(self, stop: threading.Event) -> None:
        rig, clock = self.rig, self.rig.clock
        host, port = self.bridge.address
        self._say(f"listening on {host}:{port} as {rig.address[0]}: {rig.board.name}, emulated")
        self._say(f"REPL: mpremote connect {self.repl.url}")
        look_at_us = keep_at_s = 0.0
        with self._resources:
            while not stop.is_set():
                started_s = time.monotonic()
                self.bridge.poll()
                self._echo(self.repl.poll())
                rig.run(_SLICE_MS)
                if self._state not in (READY, FAULT) and clock.time_us >= look_at_us:
                    self._look()
                    look_at_us = clock.time_us + _LOOK_EVERY_US
                if self._options.state_dir and started_s >= keep_at_s:
                    self._keep_parameters()
                    keep_at_s = started_s + _KEEP_EVERY_S
                time.sleep(max(0.0, started_s + _SLICE_MS / 1000 - time.monotonic()))

    def _look(self) -> None:
        state = self.rig.state()
        if state is not None and state != self._state:
            self._state = state
            fault = " " + describe_fault(self.rig.get("fault")) if state == FAULT else ""
            self._say(describe_state(state) + fault)

    def _echo(self, printed: bytes) -> None:
        *lines, self._line = (self._line + printed).split(b"\n")
        for line in lines:
            self._say("console: " + "".join(filter(str.isprintable, line.decode(errors="replace"))))

    def _follow(self, trace: Trace) -> None:
        drives = self.rig.plant.drives
        registers = Registers(MemoryStorage(self._kept))
        settings = fixed_settings(registers)
        make_dialect(registers, settings).loader.load_axes()
        zeros = [
            drive.cylinder.position if drive.cylinder.rotary else origin
            for drive, origin in zip(drives, settings.origin_pulses, strict=False)
        ]

        def write_row(command: PositionCommand) -> None:
            if all(drive.commands for drive in drives):
                axes = list(zip(drives, zeros, strict=True))
                commands = [round(drive.commands[-1].position - zero) for drive, zero in axes]
                positions = [round(drive.cylinder.position - zero) for drive, zero in axes]
                trace.write(command.time_us / 1000, commands, positions)

        drives[-1].command_taps.append(write_row)

    def _keep_parameters(self) -> None:
        """Copy a new save to the state folder. --set reached the board through its store, so it is undone."""
        content = self.rig.files().get(STORE_FILE)
        if content is None or content == self._kept:
            return
        self._kept = content
        before, after = Registers(self._storage), Registers(draft := MemoryStorage(content))
        if after.values[MBOX.find("dialect").address]:
            Parameters(before)
            Parameters(after)
        for register, value in map(IMAX.parse_assignment, self._options.assignments):
            first = register.address + (bank.DIALECT_PLACE if register.bank == PA else 0)
            words = list(enumerate(register.encode(value), first))
            if all(after.saved[place] & 0xFFFF == word for place, word in words):
                aliases = [MBOX.find(label).address for label in SHARED.get(register.label, ())]
                for place in [place for place, _ in words] + aliases:
                    after.record(place, before.saved[place])
        after.save()
        self._storage.replace(draft.content or content)
