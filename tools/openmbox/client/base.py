"""The client, as far as both dialects agree. Each dialect is one subclass."""

import abc
import itertools
import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Self

from openmbox.client import packets
from openmbox.client.errors import NoReplyError, RefusedError
from openmbox.client.link import Exchange, Link
from openmbox.client.packets import Frame, Packet
from openmbox.client.status import Identity, Limits, Report, Status
from openmbox.errors import OpenmboxError
from openmbox.registers import Bank, Catalogue, Register

OUTPUTS_PER_WORD = 12

# The most that an original is known to put in one datagram (a report).
_WORDS_PER_REQUEST = 32
# A box answers a saved write, and some commands, only after its flash has been written.
_SAVE_ALLOWANCE_S = 1.5


def _spans(registers: Iterable[Register]) -> Iterator[list[Register]]:
    """Groups that one read covers. A 32-bit value is never split, since it could change in between."""
    span: list[Register] = []
    for register in sorted(registers, key=lambda r: (r.bank.prefix, r.address)):
        end = register.address + register.word_count
        if span and (register.bank != span[0].bank or end - span[0].address > _WORDS_PER_REQUEST):
            yield span
            span = []
        span.append(register)
    if span:
        yield span


class Client(abc.ABC):
    """One box. Made by `openmbox.connect`; any thread may call any method."""

    dialect: ClassVar[str]
    catalogue: ClassVar[Catalogue]
    parameter_banks: ClassVar[Sequence[Bank]]
    frame_sizes: ClassVar[Sequence[int]]
    """The numbers of axes that a frame can carry."""
    frame_outputs: ClassVar[Sequence[str]]
    """The fields of `Outputs` that a frame can carry."""
    _output_words: ClassVar[
        Sequence[tuple[str, str]]
    ]  # the register that shows each, and the one that sets it

    def __init__(self, link: Link) -> None:
        self._link = link
        # A random start keeps apart the replies of two clients on a box that answers to one port.
        self._lines = itertools.count(secrets.randbelow(1 << 30))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    @property
    def name(self) -> str:
        """The box's host and port."""
        return self._link.name

    def get(self, register: str | Register) -> int:
        """The value of a register, given by label ("Fn012") or name ("playback_speed")."""
        (value,) = self.get_many([register]).values()
        return value

    def get_many(self, registers: Iterable[str | Register]) -> dict[Register, int]:
        """Several registers in as few requests as possible, in the order asked."""
        values = dict.fromkeys(map(self._find, registers), 0)
        for span in _spans(values):
            values.update(self._read_span(span))
        return values

    def set(self, register: str | Register, value: int, *, save: bool = False) -> None:
        """Check and write one register. Without `save` it lasts until the next restart."""
        register = self._find(register)
        words = register.encode(value)
        self.require_registers([register])
        self.write_words(register.bank, register.address, words, save=save)

    def require_registers(self, registers: Iterable[Register]) -> None:
        """Raises for an extension on an original, which would take the value and ignore it."""
        is_openmbox = self.identify().is_openmbox
        for register in registers:
            if register.extension and not is_openmbox:
                raise OpenmboxError(f"{register.label} ({register.name}) exists only on openmbox boards")

    def read_words(self, bank: Bank, address: int, count: int) -> list[int]:
        """Unsigned words by address, in one request."""
        request = packets.read_request(self._read_channel(bank), address, count)
        reply = self._link.ask(request, repeatable=True)
        place = self.catalogue.at(bank, address).label
        self._check_reply(reply, f"to read {place}")
        words = packets.unpack_words(reply.body[4:])[:count]
        if len(words) < count:
            raise RefusedError(f"{self.name} sent {len(words)} of the {count} words from {place}")
        return words

    def write_words(self, bank: Bank, address: int, words: Sequence[int], *, save: bool = False) -> None:
        """Unsigned words by address, in one request, checked only by the box."""
        written = {self.catalogue.at(bank, address + index): word for index, word in enumerate(words)}
        repeatable = all(self._is_repeatable(register, word) for register, word in written.items())
        body = packets.pack_words([address, len(words), *words])
        request = Packet(packets.WRITE, self._write_channel(bank, save), body)
        extra_s = _SAVE_ALLOWANCE_S if save or not repeatable else 0.0
        reply = self._link.ask(request, repeatable=repeatable, extra_s=extra_s)
        self._check_reply(reply, f"to write {self.catalogue.at(bank, address).label}")
        for register, word in written.items():
            if register.name == "pass_code":
                self._link.pass_code = word

    def play(self, frame: Frame) -> None:
        """Send one frame and wait until the box has taken it. A frame is never sent twice."""
        exchange = self.send(frame)
        exchange.answered.wait(self._link.timeout_s)
        if not self.taken(exchange):
            raise NoReplyError(f"no reply from {self.name}; the frame may or may not have been played")

    def send(self, frame: Frame) -> Exchange:
        """Send one frame without waiting. Pass the result to `taken` later."""
        if len(frame.positions) not in self.frame_sizes:
            sizes = ", ".join(map(str, self.frame_sizes))
            raise OpenmboxError(f"a frame carries {sizes} axes, not {len(frame.positions)}")
        self.require_outputs(frame.outputs.names_on)
        return self._link.send(self._frame_packet(frame, next(self._lines) & 0x7FFFFFFF))

    def require_outputs(self, names: Iterable[str]) -> None:
        """Raises for an output that this dialect's frames do not carry."""
        for name in names:
            if name not in self.frame_outputs:
                raise OpenmboxError(f"{self.dialect} frames do not carry {name}")

    def require_plain_frames(self) -> None:  # noqa: B027
        """Raises if a setting would make the box move to other places than a frame's targets."""

    def without_twins(self, values: dict[Register, int]) -> dict[Register, int]:
        """Where two registers are one setting, only one of them."""
        return values

    def taken(self, exchange: Exchange) -> bool:
        """Whether the box has answered a sent frame yet. Raises if it refused the frame."""
        if exchange.reply:
            self._check_reply(exchange.reply, "a frame")
        return exchange.reply is not None

    def reports(self, timeout_s: float = 10.0) -> Iterator[Report]:
        """The reports that the box is set to send to this computer, as they come."""
        while True:
            if report := self._parse_report(self._link.next_report(timeout_s)):
                yield report

    def switch_output(self, number: int, on: bool) -> None:
        """Switch one output, from 1, and leave the others. The next frame may switch it back."""
        count = self.identify().output_count
        if not 1 <= number <= count:
            raise OpenmboxError(f"the outputs are 1..{count}, not {number}")
        word, bit = divmod(number - 1, OUTPUTS_PER_WORD)
        shown, control = self._output_words[word]
        self._write(control, self.get(shown) & ~(1 << bit) | on << bit)

    @abc.abstractmethod
    def identify(self) -> Identity:
        """What kind of box this is. Also finds the port that it answers to."""

    @abc.abstractmethod
    def status(self) -> Status:
        """State, faults, axes, inputs and outputs."""

    @abc.abstractmethod
    def positions(self, identity: Identity) -> list[tuple[int, int]]:
        """Each axis's commanded and actual position in pulses: lighter than `status`."""

    @abc.abstractmethod
    def limits(self) -> Limits:
        """The travel, speed and acceleration that the box's settings allow."""

    @abc.abstractmethod
    def stop(self) -> None:
        """Quick stop. It is sent at once, whatever other threads are waiting for."""

    @abc.abstractmethod
    def release(self) -> None:
        """End a stop made by `stop`. If a host is sending frames, the platform moves."""

    @abc.abstractmethod
    def home(self) -> None:
        """Start homing, which moves every axis to its lower end and up to the origin."""

    @abc.abstractmethod
    def clear_fault(self) -> None:
        """Ask the box to leave a fault. It stays if its cause does."""

    @abc.abstractmethod
    def outputs_off(self) -> None:
        """Switch off every effect output, without a frame."""

    @abc.abstractmethod
    def _read_channel(self, bank: Bank) -> int: ...

    @abc.abstractmethod
    def _write_channel(self, bank: Bank, save: bool) -> int: ...

    @abc.abstractmethod
    def _is_repeatable(self, register: Register, word: int) -> bool: ...

    @abc.abstractmethod
    def _refusal(self, reply: Packet) -> str:
        """Why the box refused a request; empty if it did not."""

    @abc.abstractmethod
    def _frame_packet(self, frame: Frame, line: int) -> Packet: ...

    @abc.abstractmethod
    def _parse_report(self, datagram: bytes) -> Report | None: ...

    def _find(self, register: str | Register) -> Register:
        return self.catalogue.find(register) if isinstance(register, str) else register

    def _read_span(self, span: list[Register]) -> dict[Register, int]:
        start = span[0].address
        try:
            words = self.read_words(span[0].bank, start, span[-1].address + span[-1].word_count - start)
        except RefusedError:
            if len(span) == 1:
                raise
            # An original may refuse the undefined addresses in between.
            return self._read_span(span[: len(span) // 2]) | self._read_span(span[len(span) // 2 :])
        return {register: register.decode(words[register.address - start :]) for register in span}

    def _write(self, name: str, value: int) -> None:
        register = self.catalogue.find(name)
        self.write_words(register.bank, register.address, register.encode(value))

    def _by_name(self, names: Iterable[str]) -> dict[str, int]:
        return {register.name: value for register, value in self.get_many(names).items()}

    def _check_reply(self, reply: Packet, request: str) -> None:
        if reason := self._refusal(reply):
            raise RefusedError(f"{self.name} refused {request}: {reason}")
