"""What each column of a ride file holds, from its name."""

import itertools
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from openmbox.client.status import AXIS_LETTERS
from openmbox.rides.ride import Unit

SKIP = "-"

_MS_PER = {"ms": 1.0, "s": 1000.0}
_UNIT_WORDS = {
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds", "毫秒"),
    "s": ("s", "sec", "secs", "second", "seconds", "秒"),
    "mm": ("mm", "毫米"),
    "pulse": ("pulse", "pulses", "count", "counts", "脉冲", "脉冲数"),
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words}
_TIME_NAMES = ("time", "t", "timestamp", "时间")
_SKIPPED_NAMES = ("frame", "index", "line", "序号", "帧")
_OUTPUT_NAMES = {"dout": "dout", "outputs": "dout", "extdout": "ext_dout", "dac1": "dac1", "dac2": "dac2"}
_NUMBERED_AXIS = re.compile(r"(?:axis|轴)(\d\d?)|(\d\d?)轴")


@dataclass
class Columns:
    """Indices into a row's cells."""

    names: Sequence[str]
    time: int = -1
    ms_per_time_unit: float = 1.0
    axes: dict[int, tuple[int, Unit]] = field(default_factory=dict)
    """By axis number: its cell and its unit."""
    outputs: dict[str, int] = field(default_factory=dict)


def is_unit(cell: str) -> bool:
    return cell.strip(" []()").lower() in _UNITS


def with_units(names: Sequence[str], units: Sequence[str]) -> list[str]:
    """A header joined with the row of units below it."""
    return [
        f"{name} {unit}"
        if is_unit(unit) and _name_and_unit(f"x {unit}")[1] != _name_and_unit(name)[1]
        else name
        for name, unit in itertools.zip_longest(names, units[: len(names)], fillvalue="")
    ]


def _name_and_unit(cell: str) -> tuple[str, str]:
    """Each of `X (mm)`, `x_mm` and `x/mm` gives ("x", "mm")."""
    words = re.findall(r"[^\W_]+", cell.lower())
    if len(words) > 1 and words[-1] in _UNITS:
        return "".join(words[:-1]), _UNITS[words[-1]]
    return "".join(words), ""


def axis_number(name: str) -> int:
    """From x, y, z, u, v, w, a..f or axis1..axis12. 0 for any other name."""
    if match := _NUMBERED_AXIS.fullmatch(name):
        number = int(match[1] or match[2])
        return number if number <= len(AXIS_LETTERS) else 0
    letter = name.removesuffix("轴")
    return AXIS_LETTERS.find(letter) + 1 if len(letter) == 1 else 0


def is_header(cells: Sequence[str]) -> bool:
    """Whether a line names columns, rather than being a title."""
    names = [_name_and_unit(cell)[0] for cell in cells]
    known = [name for name in names if name in _TIME_NAMES or axis_number(name)]
    return len(known) >= 2


def _settle_unit(cell: str, stated: str, given: str | None, choices: Sequence[str], option: str) -> str:
    if stated and given and stated != given:
        raise ValueError(f"column {cell!r} is in {stated}, but {option} says {given}")
    unit = stated or given
    if not unit or unit not in choices:
        raise ValueError(
            f"column {cell!r} needs a unit, {' or '.join(choices)}: add it to the header, or give {option}"
        )
    return unit


def parse_columns(
    names: Sequence[str], numeric: Container[int], time_unit: str | None, unit: str | None
) -> Columns:
    """Raises ValueError with the reason.

    A column of unknown name is left out if it holds text. If it is among `numeric` it may be a
    misspelt axis, and is refused.
    """
    columns = Columns([name.strip() for name in names])
    for index, cell in enumerate(columns.names):
        name, stated = _name_and_unit(cell)
        number = axis_number(name)
        output = _OUTPUT_NAMES.get(name)
        if (name in _TIME_NAMES and columns.time >= 0) or number in columns.axes or output in columns.outputs:
            raise ValueError(f"column {cell!r} repeats an earlier column")
        if name in _TIME_NAMES:
            columns.time = index
            settled = _settle_unit(cell, stated, time_unit, list(_MS_PER), "--time-unit")
            columns.ms_per_time_unit = _MS_PER[settled]
        elif number:
            columns.axes[number] = (index, Unit(_settle_unit(cell, stated, unit, list(Unit), "--unit")))
        elif output:
            columns.outputs[output] = index
        # A nameless column before the first named one is a row number or a margin.
        elif (
            cell != SKIP
            and name not in _SKIPPED_NAMES
            and (stated or index in numeric)
            and any(columns.names[: index + 1])
        ):
            raise ValueError(
                f"column {index + 1}, {cell!r}, is not known; use names like time_ms, x_mm, y_pulse and "
                f"dout, in the header or with --columns ({SKIP} skips a column)"
            )
    if columns.time < 0 or not columns.axes:
        raise ValueError("a ride needs a time column and at least one axis")
    return columns
