"""Registers one by one: their labels, ranges and encodings, and lookup by what a user types."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mbox.registers import table
from openmbox.errors import OpenmboxError

_WIDE_PARAMETER_MAX = 2**30 - 1


@dataclass(frozen=True)
class Bank:
    prefix: str
    size: int
    digits: int
    read_only: bool = False


@dataclass(frozen=True)
class Register:
    bank: Bank
    address: int
    name: str
    unit: str = ""
    lowest: int = -32768
    highest: int = 65535
    default: int = 0
    flags: int = 0
    description: str = "Undefined."

    @property
    def label(self) -> str:
        """The manual's way to name it, such as Fn012."""
        return f"{self.bank.prefix}{self.address:0{self.bank.digits}X}"

    @property
    def word_count(self) -> int:
        return 2 if self.flags & table.WIDE else 1

    @property
    def read_only(self) -> bool:
        return self.bank.read_only or bool(self.flags & table.READ_ONLY)

    @property
    def volatile(self) -> bool:
        return bool(self.flags & table.VOLATILE)

    @property
    def extension(self) -> bool:
        return bool(self.flags & table.EXTENSION)

    @property
    def needs_restart(self) -> bool:
        return bool(self.flags & table.AT_RESTART)

    def decode(self, words: Sequence[int]) -> int:
        """The value of this register's unsigned words, low word first."""
        content = b"".join(word.to_bytes(2, "little") for word in words[: self.word_count])
        return int.from_bytes(content, "little", signed=not self.flags & table.BITS)

    def encode(self, value: int) -> list[int]:
        """The unsigned words to write. Refuses what the box would refuse."""
        if self.read_only:
            raise OpenmboxError(f"{self.label} ({self.name}) is read-only")
        # The manual gives its bit patterns as signed numbers, so -1 is taken for 0xFFFF.
        number = value & 0xFFFF if self.flags & table.BITS and -32768 <= value < 0 else value
        if not self.lowest <= number <= self.highest:
            raise OpenmboxError(
                f"{self.label} ({self.name}) takes {self.lowest}..{self.highest}, not {value}"
            )
        return [number >> 16 * index & 0xFFFF for index in range(self.word_count)]


def _run(address: int, name: str, flags: int, count: int, first: int) -> Iterator[tuple[int, int, str]]:
    for index in range(count):
        yield index, address + index * (2 if flags & table.WIDE else 1), name.replace("#", str(first + index))


def parameter_registers(
    bank: Bank, rows: Iterable["table.Row"], descriptions: Mapping[str, str]
) -> Iterator[Register]:
    for start, pattern, unit, lowest, highest, default, flags, count in rows:
        step = (-1 if default < 0 else 1) if flags & table.COUNTING else 0
        top = _WIDE_PARAMETER_MAX if flags & table.WIDE else highest
        for index, address, name in _run(start, pattern, flags, count, 1):
            description = descriptions[pattern].replace("#", str(index + 1))
            yield Register(bank, address, name, unit, lowest, top, default + step * index, flags, description)


def status_registers(
    bank: Bank, rows: Iterable["table.StatusRow"], descriptions: Mapping[str, str]
) -> Iterator[Register]:
    for start, pattern, unit, flags, count, first in rows:
        for index, address, name in _run(start, pattern, flags, count, first):
            description = descriptions[pattern].replace("#", str(first + index))
            yield Register(bank, address, name, unit, flags=flags, description=description)


class Catalogue:
    """The registers of one dialect."""

    def __init__(self, registers: Iterable[Register]) -> None:
        self.registers = tuple(registers)
        self.banks = {register.bank.prefix.lower(): register.bank for register in self.registers}
        self._by_name = {register.name: register for register in self.registers}
        self._by_place = {(register.bank, register.address): register for register in self.registers}

    def __iter__(self) -> Iterator[Register]:
        return iter(self.registers)

    def in_bank(self, bank: Bank) -> list[Register]:
        return sorted((r for r in self.registers if r.bank == bank), key=lambda register: register.address)

    def at(self, bank: Bank, address: int) -> Register:
        """The register that starts at an address; a plain word if none does."""
        if not 0 <= address < bank.size:
            raise OpenmboxError(f"{bank.prefix} addresses end at {bank.size - 1:X}; {address:X} is outside")
        return self._by_place.get((bank, address)) or Register(bank, address, "undefined")

    def find(self, text: str) -> Register:
        """By name, or by label in any of the manual's spellings: Fn012, Fn 012, fn_12."""
        key = text.strip().lower().replace("-", "_")
        if key in self._by_name:
            return self._by_name[key]
        match = re.fullmatch(r"([a-z]{2})[ _]?(?:0x)?([0-9a-f]{1,4})", key)
        if match and match[1] in self.banks:
            return self.at(self.banks[match[1]], int(match[2], 16))
        close = difflib.get_close_matches(key, self._by_name, n=1)
        hint = (
            f"did you mean {close[0]}?" if close else f"give a name or a label like {self.registers[0].label}"
        )
        raise OpenmboxError(f"no register is called {text!r}; {hint}")

    def parse_assignment(self, text: str) -> tuple[Register, int]:
        """Check NAME=VALUE, with the value in decimal or with 0x or 0b before it."""
        name, equals, digits = (piece.strip() for piece in text.partition("="))
        if not equals:
            raise OpenmboxError(f"expected REGISTER=VALUE, such as Fn012=1000, not {text!r}")
        register = self.find(name)
        try:
            value = int(digits, 0 if re.match(r"[+-]?0[xXbB]", digits) else 10)
        except ValueError:
            raise OpenmboxError(f"{register.label} takes a whole number, not {digits!r}") from None
        register.encode(value)
        return register, value
