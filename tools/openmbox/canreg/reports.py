"""Works out the layout of a drive's unasked reports, by comparing them with polled values."""

import struct
from collections.abc import Iterable, Mapping

import can

from openmbox.canreg.decode import REPORTS, is_canreg

_SLACK = {"speed": 5, "load": 30}  # these wander between two polls


def reports_from(frames: Iterable[can.Message], node: int) -> list[can.Message]:
    return [
        frame
        for frame in frames
        if is_canreg(frame) and frame.arbitration_id & 0x1FF == node and frame.data[1] in REPORTS
    ]


class Layouts:
    """A word keeps a name for as long as it always lies between the polls just before and after it."""

    def __init__(self) -> None:
        self._names: dict[tuple[int, int], list[str]] = {}  # by function and index of the word
        self._addresses: set[int] = set()

    def compare(self, report: can.Message, before: Mapping[str, int], after: Mapping[str, int]) -> None:
        words = struct.unpack_from(f">{len(report.data) // 2 - 1}H", report.data, 2)
        if report.data[1] == 0xC9:
            self._addresses.update(words[:1])
            return
        for index, word in enumerate(words):
            key = (report.data[1], index)
            self._names[key] = [
                name
                for name in self._names.get(key, before)
                if _between(word, before[name], after[name], _SLACK.get(name, 0))
            ]

    def result(self) -> dict[str, list[str]]:
        layouts = (
            {"C9": [f"Dn{address:02X}" for address in sorted(self._addresses)]} if self._addresses else {}
        )
        for (function, _), names in sorted(self._names.items()):
            layouts.setdefault(f"{function:02X}", []).append(" or ".join(names) or "unknown")
        return layouts


def _between(word: int, one: int, other: int, slack: int) -> bool:
    """Modulo 65536, along the shorter way."""
    if (other - one) & 0x8000:
        one, other = other, one
    return (word - one + slack) & 0xFFFF <= ((other - one) & 0xFFFF) + 2 * slack
