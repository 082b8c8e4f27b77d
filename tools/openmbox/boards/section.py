"""Read one table of a board file, checking each value and claiming each pin."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NoReturn, TypeVar

from openmbox.boards.mcus import Mcu, Routes
from openmbox.errors import OpenmboxError

_Choice = TypeVar("_Choice", int, str)


class BoardError(OpenmboxError):
    """A board file cannot be used. The message names the key."""


class Use(Enum):
    INPUT = auto()
    ANALOGUE = auto()
    OUTPUT = auto()
    QUIET_OUTPUT = auto()  # it switches something, so it must not pulse while the chip boots


@dataclass
class Resources:
    """What the sections of one file share."""

    mcu: Mcu | None = None
    allowed_strapping: Collection[int] = ()
    owners: dict[int, str] = field(default_factory=dict)  # pin -> the key that claimed it
    spi_hz: dict[int, int] = field(default_factory=dict)


class Section:
    """Each reader returns the checked value and records it in `data`, which is what the board gets.

    A key without a default is required. `finish` refuses the keys that no reader asked for.
    """

    def __init__(self, table: Mapping[str, Any], resources: Resources, path: str = "") -> None:
        self.data: dict[str, Any] = {}
        self._table = table
        self._resources = resources
        self._path = path
        self._known: set[str] = set()
        self._children: list[Section] = []

    @property
    def mcu(self) -> Mcu:
        assert self._resources.mcu
        return self._resources.mcu

    def refuse(self, key: str, reason: str) -> NoReturn:
        raise BoardError(f"{self._path}{key}: {reason}")

    def has(self, key: str) -> bool:
        self._known.add(key)
        return key in self._table

    def section(self, key: str) -> "Section":
        child = Section(self._take(key, dict, "a table"), self._resources, f"{self._path}{key}.")
        self._children.append(child)
        self.data[key] = child.data
        return child

    def text(self, key: str, default: str | None = None) -> str:
        return self._take(key, str, "text", default)

    def flag(self, key: str, default: bool | None = None) -> bool:
        return self._take(key, bool, "true or false", default)

    def integer(self, key: str, lowest: int, highest: int, default: int | None = None) -> int:
        value = self._take(key, int, "a whole number", default)
        if not lowest <= value <= highest:
            self.refuse(key, f"{value} is outside {lowest}..{highest}")
        return value

    def integers(self, key: str, default: list[int] | None = None) -> list[int]:
        values = self._take(key, list, "a list of whole numbers", default)
        if any(type(value) is not int for value in values):
            self.refuse(key, "must be a list of whole numbers")
        return values

    def choice(self, key: str, options: Collection[_Choice], default: _Choice | None = None) -> _Choice:
        wanted = f"one of {_listed(options)}"
        value = self._take(key, type(next(iter(options))), wanted, default)
        if value not in options:
            self.refuse(key, f"{value!r} is not {wanted}")
        return value

    def pin(self, key: str, use: Use) -> int:
        pin = self._take(key, int, "a GPIO number")
        self._claim(key, pin, use)
        return pin

    def pins(self, key: str, use: Use, most: int) -> list[int]:
        pins = self.integers(key)
        if not 1 <= len(pins) <= most:
            self.refuse(key, f"must list 1 to {most} pins")
        for pin in pins:
            self._claim(key, pin, use)
        return pins

    def routed_pins(self, kind: str, routes: Routes, number: int, uses: Mapping[str, Use]) -> None:
        """The pins of one SPI bus or UART."""
        for key, use in uses.items():
            pin = self.pin(key, use)
            possible = routes[number].get(key)
            if possible and pin not in possible:
                self.refuse(key, f"GPIO {pin} cannot be {key} of {kind} {number}; use {_listed(possible)}")

    def uart(self) -> None:
        """The keys `uart`, `tx` and `rx`."""
        number = self.choice("uart", self.mcu.uart_routes.keys())
        self.routed_pins("UART", self.mcu.uart_routes, number, {"tx": Use.OUTPUT, "rx": Use.INPUT})

    def spi(self, max_hz: int, may_slow_bus: bool = False) -> int:
        """The key `spi`, for a chip rated to `max_hz`. With `may_slow_bus` it uses Hardware.slow_spi."""
        bus = self._take("spi", int, "an SPI bus number")
        if bus not in self._resources.spi_hz:
            self.refuse("spi", f"there is no [spi.{bus}] table")
        hz = self._resources.spi_hz[bus]
        if hz > max_hz and not (may_slow_bus and self.mcu.can_slow_spi):
            self.refuse("spi", f"bus {bus} runs at {hz} Hz, and this chip takes {max_hz} Hz at most")
        return bus

    def finish(self) -> None:
        for key in self._table:
            if key not in self._known:
                self.refuse(key, f"unknown key; the keys here are {_listed(sorted(self._known))}")
        for child in self._children:
            child.finish()

    def _take(self, key: str, kind: type, wanted: str, default: object = None) -> Any:
        if not self.has(key) and default is None:
            unread = [other for other in self._table if other not in self._known]
            alike = difflib.get_close_matches(key, unread, n=1, cutoff=0.75)
            self.refuse(key, f"missing; it must be {wanted}" + (f" (found {alike[0]!r})" if alike else ""))
        value = self._table.get(key, default)
        if type(value) is not kind:
            self.refuse(key, f"must be {wanted}")
        self.data[key] = value
        return value

    def _claim(self, key: str, pin: int, use: Use) -> None:
        reason = self._objection(pin, use)
        if reason:
            self.refuse(key, f"GPIO {pin} {reason}")
        self._resources.owners[pin] = self._path + key

    def _objection(self, pin: int, use: Use) -> str:
        mcu = self.mcu
        if pin not in mcu.pins:
            return f"does not exist on the {mcu.name}"
        if pin in mcu.reserved:
            return mcu.reserved[pin]
        if pin in self._resources.owners:
            return f"is already used by {self._resources.owners[pin]}"
        if pin in mcu.input_only and use in (Use.OUTPUT, Use.QUIET_OUTPUT):
            return "is input-only"
        if use is Use.ANALOGUE and pin not in mcu.analogue_pins:
            return f"has no ADC; use {_listed(mcu.analogue_pins)}"
        if use is Use.QUIET_OUTPUT and pin in mcu.active_at_boot:
            return "pulses while the chip boots, which would switch an output"
        if pin in mcu.strapping and pin not in self._resources.allowed_strapping:
            return (
                "is a strapping pin, read at reset; choose another, or add it to allow_strapping_pins"
                " if your circuit leaves it at its normal boot level"
            )
        return ""


def _listed(options: Collection[object]) -> str:
    return ", ".join(map(str, options))
