"""What surrounds the microcontroller in the chip rig and the board rig: chips, a PC and a platform."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self

from mbox.motion.supervisor import FAULT, READY
from mbox.registers.bank import Registers
from openmbox.boards import Board, load_board
from openmbox.errors import OpenmboxError
from openmbox.registers import CN, DN, FN, MBOX
from openmbox.sim.chips.lan import Lan
from openmbox.sim.chips.mcp2515 import Mcp2515Model
from openmbox.sim.chips.w5500 import W5500Model, W5500Options
from openmbox.sim.clock import VirtualClock
from openmbox.sim.memory import MemoryStorage
from openmbox.sim.peripherals import Peripherals
from openmbox.sim.plant import DriveVariant, Plant
from openmbox.sim.setup import STORE_FILE, apply_assignments, fixed_settings, matching_plant
from openmbox.sim.wiring import Wiring

HOST_PORT = 50000
_OBSERVER_PORT = 50001
_OBSERVER_IP = "192.168.15.101"
_READ, _WRITE = 0x1101, 0x1201
_IMAX_CHANNELS = 0x10  # where that dialect has the MBOX's
_READ_CHANNEL = {DN: 0, FN: 1, CN: 2}
_REPLY_STEP_MS = 0.25
_REPLY_WAIT_MS = 40
_STATE_POLL_MS = 20


class Bench(ABC):
    """The surface of CoreRig, as far as a board allows. Times are in milliseconds.

    `settings` are NAME=VALUE texts, saved on top of `store` before the first boot. Faults are injected
    on `w5500`, `mcp2515`, `lan`, `wiring`, `plant` and `peripherals`.
    """

    def __init__(
        self,
        board: Board | str = "w5500-evb-pico",
        *settings: str,
        store: bytes | None = None,
        variant: DriveVariant | None = None,
        start_mm: float = 5,
        start_ticks_us: int = 0,
        plant: Plant | None = None,
        w5500_options: W5500Options | None = None,
    ) -> None:
        self.board = load_board(board) if isinstance(board, str) else board
        self.clock = plant.clock if plant else VirtualClock()
        storage = MemoryStorage(store)
        registers = Registers(storage)
        if settings:
            apply_assignments(registers, settings, save=True)
            if not registers.store_problem:
                registers.save()
        self.plant = plant or matching_plant(self.clock, registers, variant, start_mm)
        fixed = fixed_settings(registers)
        self.address = (".".join(map(str, fixed.address)), fixed.receive_port)

        self._first_channel = _IMAX_CHANNELS if registers.values[MBOX.find("dialect").address] else 0

        self.lan = Lan(self.clock)
        self.host = self.lan.host(_OBSERVER_IP)
        self.wiring = Wiring(self.clock)
        self.w5500 = W5500Model(self.clock, self.lan, w5500_options)
        self.mcp2515 = Mcp2515Model(self.plant.wire, self.board.data["mcp2515"]["crystal_hz"])
        self._attach("w5500", self.w5500)
        self._attach("mcp2515", self.mcp2515)
        reset_pin = self.board.data["w5500"]["reset"]
        self.wiring.watch(reset_pin, lambda level: self.w5500.set_reset(level is not False))
        self.peripherals = Peripherals(self.board, self.wiring)
        self._install({STORE_FILE: storage.content} if storage.content is not None else {}, start_ticks_us)

    @abstractmethod
    def _install(self, files: dict[str, bytes], start_ticks_us: int) -> None:
        """Fit the microcontroller, with these files beside the firmware. It boots in the first `run`."""

    @abstractmethod
    def run(self, duration_ms: float) -> None: ...

    @abstractmethod
    def reset(self) -> None:
        """Reset the microcontroller alone. A clock event may call this, to catch it at any moment."""

    @abstractmethod
    def files(self) -> dict[str, bytes]:
        """What is in its flash."""

    @abstractmethod
    def printed(self) -> str:
        """Everything that the firmware has printed."""

    @abstractmethod
    def interrupt(self) -> None:
        """Type Ctrl-C at the console."""

    def power_cycle(self) -> None:
        """Cut the power of the whole board and restore it. The platform stays as it is."""
        self.reset()
        self.w5500.spontaneous_reset()
        self.mcp2515.spontaneous_reset()
        self.peripherals.power_cycle()

    def run_until(
        self, condition: Callable[[], object], timeout_ms: float = 20_000, step_ms: float = 4
    ) -> float:
        """Returns the milliseconds that it took. Raises TimeoutError."""
        started_us = self.clock.time_us
        while not condition():
            if self.clock.time_us - started_us > timeout_ms * 1000:
                raise TimeoutError(f"waited {timeout_ms} ms; the board printed: {self.printed()[-500:]}")
            self.run(step_ms)
        return (self.clock.time_us - started_us) / 1000

    def home(self, timeout_ms: float = 20_000) -> Self:
        self.run_until(lambda: self.state() in (READY, FAULT), timeout_ms, _STATE_POLL_MS)
        if self.state() == FAULT:
            raise OpenmboxError(
                f"fault {self.get('fault')} before ready; the board printed: {self.printed()[-500:]}"
            )
        return self

    def post(self, payload: bytes, at_ms: float | None = None) -> None:
        """Have a datagram from `host` arrive now, or at a time on the rig's clock."""
        if at_ms is None:
            self.host.send(payload, self.address, HOST_PORT)
        else:
            self.clock.call_at(at_ms * 1000, lambda: self.post(payload))

    def send(self, payload: bytes, timeout_ms: float = _REPLY_WAIT_MS, port: int = HOST_PORT) -> list[bytes]:
        """Send a datagram, run until a reply comes or the time is up, and take the replies."""
        received = self.host.received
        first = len(received)
        self.host.send(payload, self.address, port)
        end_us = self.clock.time_us + timeout_ms * 1000
        replies: list[bytes] = []
        while not replies and self.clock.time_us < end_us:
            self.run(_REPLY_STEP_MS)
            replies = [datagram.payload for datagram in received[first:] if datagram.destination[1] == port]
        received[first:] = [datagram for datagram in received[first:] if datagram.destination[1] != port]
        return replies

    def state(self) -> int | None:
        """Dn 3E, or None while the box does not answer."""
        try:
            return self.get("state")
        except TimeoutError:
            return None

    def get(self, name: str) -> int:
        """Read a register over the network. Raises TimeoutError."""
        register = MBOX.find(name)
        reply = self._ask(
            _READ, _READ_CHANNEL[register.bank], register.address, register.word_count, [], _REPLY_WAIT_MS
        )
        return register.decode(list(struct.unpack_from(f">{register.word_count}H", reply, 16)))

    def set(self, *assignments: str, save: bool = False) -> None:
        """Write parameters or control words over the network."""
        for text in assignments:
            register, value = MBOX.parse_assignment(text)
            channel = 2 if register.bank == CN else int(save)
            words = list(register.encode(value))
            self._ask(_WRITE, channel, register.address, len(words), words, 1000)

    def heights(self) -> list[float]:
        """Where the cylinders really are, in pulses above their hard stops."""
        return [cylinder.position for cylinder in self.plant.cylinders]

    def _ask(
        self, function: int, channel: int, address: int, count: int, words: list[int], wait_ms: int
    ) -> bytes:
        fields = (0x55AA, 0, function, self._first_channel + channel, 0xFFFF, 0xFFFF, address, count, *words)
        replies = self.send(struct.pack(f">{len(fields)}H", *fields), wait_ms, _OBSERVER_PORT)
        if not replies:
            raise TimeoutError(f"no reply; the board printed: {self.printed()[-500:]}")
        if replies[-1][4:6] != (function + 1).to_bytes(2):
            raise OpenmboxError(f"the box refused the request: {replies[-1].hex()}")
        return replies[-1]

    def _attach(self, name: str, chip: W5500Model | Mcp2515Model) -> None:
        pins = self.board.data[name]
        self.wiring.attach_spi(pins["spi"], chip, pins["cs"])
        self.wiring.drive(pins["interrupt"], bool(chip.interrupt_level))
        chip.on_interrupt = lambda level: self.wiring.drive(pins["interrupt"], bool(level))
