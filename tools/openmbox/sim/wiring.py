"""The tracks between a simulated microcontroller and its chips. They outlast a reset of either."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Protocol

from openmbox.sim.clock import VirtualClock

LOGIC_VOLTS = 3.3
_BITS_PER_CHARACTER = 10


class SpiDevice(Protocol):
    def select(self) -> None: ...

    def exchange(self, data: bytes) -> bytes:
        """Part of a transaction: as many bytes come back as went in."""

    def deselect(self) -> None: ...


class SerialLine:
    """A UART's two wires, 8N1. Characters take their real time in both directions."""

    def __init__(self, clock: VirtualClock) -> None:
        self.baudrate = 9600  # follows the microcontroller's setting
        self.listeners: list[Callable[[int], None]] = []  # each gets what the microcontroller sends
        self.receiver: Callable[[int], None] | None = None  # the microcontroller's end
        self.transmitting_until_us = 0.0
        self._clock = clock
        self._incoming: deque[int] = deque()

    @property
    def character_us(self) -> float:
        return _BITS_PER_CHARACTER * 1e6 / self.baudrate

    def send(self, data: bytes) -> None:
        """Send to the microcontroller."""
        if data and not self._incoming:
            self._clock.call_later(self.character_us, self._arrive)
        self._incoming.extend(data)

    def transmit(self, byte: int) -> None:
        """The microcontroller sends."""
        self.transmitting_until_us = max(self.transmitting_until_us, self._clock.time_us) + self.character_us
        self._clock.call_at(self.transmitting_until_us, lambda: self._leave(byte))

    def _arrive(self) -> None:
        byte = self._incoming.popleft()
        if self._incoming:
            self._clock.call_later(self.character_us, self._arrive)
        if self.receiver:
            self.receiver(byte)

    def _leave(self, byte: int) -> None:
        for listener in self.listeners:
            listener(byte)


class Wiring:
    """Pins go by GPIO number. A level is True, False, or None when that side does not drive the pin."""

    def __init__(self, clock: VirtualClock | None = None) -> None:
        self.clock = clock or VirtualClock()
        self.outputs: dict[int, bool | None] = {}  # driven by the microcontroller
        self.inputs: dict[int, bool | None] = {}  # driven from outside
        self.volts: dict[int, float] = defaultdict(float)  # on the microcontroller's analogue inputs
        self.uarts: dict[int, SerialLine] = defaultdict(lambda: SerialLine(self.clock))
        self.spi_hz: dict[int, float] = {}  # each bus's clock rate during the newest transfer
        self.stuck_miso: dict[int, int] = {}  # a fault: every byte read on this bus has this value
        self.on_input: Callable[[int, bool | None], None] | None = None
        self._watchers: dict[int, list[Callable[[bool | None], None]]] = defaultdict(list)
        self._selected: dict[int, list[SpiDevice]] = defaultdict(list)

    def attach_spi(self, bus: int, device: SpiDevice, cs: int | None, active_level: bool = False) -> None:
        """A device without `cs` sees all traffic on the bus; it should answer 0xFF, the idle level."""
        selected = self._selected[bus]
        if cs is None:
            selected.append(device)
            return

        def follow(level: bool | None) -> None:
            if level == active_level:
                selected.append(device)
                device.select()
            elif device in selected:
                selected.remove(device)
                device.deselect()

        self.watch(cs, follow)

    def watch(self, pin: int, watcher: Callable[[bool | None], None]) -> None:
        """Call `watcher` whenever the microcontroller changes its level on the pin."""
        self._watchers[pin].append(watcher)

    def drive(self, pin: int, level: bool | None) -> None:
        """Drive a pin from outside."""
        if self.inputs.get(pin) != level:
            self.inputs[pin] = level
            if self.on_input:
                self.on_input(pin, level)

    # The microcontroller's side.

    def set_output(self, pin: int, level: bool | None) -> None:
        if self.outputs.get(pin) != level:
            self.outputs[pin] = level
            for watcher in self._watchers[pin]:
                watcher(level)

    def release_outputs(self) -> None:
        """What a reset does to the pins."""
        for pin in list(self.outputs):
            self.set_output(pin, None)
        for line in self.uarts.values():
            line.receiver = None

    def exchange(self, bus: int, data: bytes, hz: float) -> bytes:
        """Clock bytes through a bus. Where two devices answer at once, a low bit wins."""
        self.spi_hz[bus] = hz
        answers = [device.exchange(data) for device in self._selected[bus]]
        if bus in self.stuck_miso:
            return bytes([self.stuck_miso[bus]]) * len(data)
        if len(answers) == 1:
            return answers[0]
        level = (1 << 8 * len(data)) - 1
        for answer in answers:
            level &= int.from_bytes(answer)
        return level.to_bytes(len(data))
