"""A ride in a CSV file, read a line at a time."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from openmbox.client.packets import OUTPUTS_OFF, Outputs
from openmbox.client.status import AXIS_LETTERS
from openmbox.errors import OpenmboxError
from openmbox.rides import text
from openmbox.rides.columns import SKIP, Columns, is_header, is_unit, parse_columns, with_units
from openmbox.rides.ride import LONGEST_RIDE_MS, Point, RideError

SAMPLE_RIDE = Path(__file__).with_name("sample.csv")

_MOST_TITLE_LINES = 50
_SHORTEST_STEP_MS = 0.1
_SPREADSHEET_ERROR = re.compile(r"#(#{2,}|[^\s\da-z,;|][^\sa-z,;|]*) *[,;|\t]")  # #VALUE!, #N/A, ####


def _is_comment(line: str) -> bool:
    start = line.lstrip()
    return start.startswith(("#", "//", "```")) and not _SPREADSHEET_ERROR.match(start)


def _data_delimiter(line: str) -> str:
    """The delimiter that makes a line a row of numbers, sound or broken; empty if none does."""
    for delimiter in text.DELIMITERS:
        cells = [cell for cell in text.split_cells(line, delimiter) if cell.strip()]
        numeric = list(map(text.looks_numeric, cells))
        # A title such as "Ride 3" splits at its space, so there only a leading number counts.
        if len(cells) > 1 and (numeric[0] or (delimiter != " " and sum(numeric) > len(cells) / 2)):
            return delimiter
    return ""


def _title_count(lines: list[str]) -> int:
    """How many lines stand above a header, if no sound row does. A title may begin with a number."""
    for index, line in enumerate(lines):
        if delimiter := _data_delimiter(line):
            if sum(map(text.looks_numeric, text.split_cells(line, delimiter)[:2])) == 2:
                break
        elif not _is_comment(line) and any(is_header(text.split_cells(line, d)) for d in text.DELIMITERS):
            return index
    return 0


class CsvRide:
    """Reads the header now, and the rows each time `points` is called.

    `time_unit` ("s" or "ms") and `unit` ("mm" or "pulse") serve columns that state none. `columns`
    replaces the header. `decimal_mark` settles a file in which 1.234 could be either of two numbers.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        time_unit: str | None = None,
        unit: str | None = None,
        columns: Sequence[str] | None = None,
        decimal_mark: str | None = None,
    ) -> None:
        self._path = Path(path)
        self.name = self._path.name
        if not self._path.is_file():
            raise RideError(f"{self._path} is not a file")
        if decimal_mark not in (None, ".", ","):
            raise RideError(f"the decimal mark is . or , and not {decimal_mark!r}")
        self._encoding = text.detect_encoding(self._path)
        self._first_line, self._delimiter, header_line, names = self._find_header(bool(columns))
        _, first_row = next(self._rows())
        numeric = [index for index, cell in enumerate(first_row) if re.search(r"^\W*\d", cell)]
        try:
            self._columns: Columns = parse_columns(columns or names, numeric, time_unit, unit)
        except ValueError as error:
            raise self._error(header_line, str(error)) from None
        self.axes = tuple(sorted(self._columns.axes))
        self.units = tuple(self._columns.axes[number][1] for number in self.axes)
        self._numbers_at = [self._columns.time, *(self._columns.axes[number][0] for number in self.axes)]
        self._mark_is_certain = decimal_mark is not None
        self._decimal_mark = decimal_mark or self._find_decimal_mark()

    def points(self) -> Iterator[Point]:
        columns = self._columns
        needed = max([*self._numbers_at, *columns.outputs.values()]) + 1
        start_ms = math.nan
        previous_ms = -math.inf
        outputs, output_cells = OUTPUTS_OFF, list[str]()
        for line, cells in self._rows():
            if not needed <= len(cells) <= len(columns.names):
                raise self._error(line, f"expected {len(columns.names)} cells, found {len(cells)}")
            time, *positions = self._numbers(line, cells)
            if math.isnan(start_ms):
                start_ms = time * columns.ms_per_time_unit
            time_ms = round(time * columns.ms_per_time_unit - start_ms, 3)
            if time_ms - previous_ms < _SHORTEST_STEP_MS - 1e-6:
                raise self._error(
                    line, f"the time must be at least {_SHORTEST_STEP_MS} ms after the last row's"
                )
            if time_ms > LONGEST_RIDE_MS:
                raise self._error(line, "a ride lasts 24 hours at most; is the time unit right?")
            previous_ms = time_ms
            if output_cells != (output_cells := [cells[index] for index in columns.outputs.values()]):
                outputs = self._outputs(line, cells)
            yield Point(time_ms, positions, outputs, line)

    def _error(self, line: int, reason: str) -> RideError:
        return RideError(f"{self.name}, line {line}: {reason}")

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, line in text.read_lines(self._path, self._encoding):
            if number >= self._first_line and not _is_comment(line):
                yield number, text.split_cells(line, self._delimiter)

    def _find_header(self, names_given: bool) -> tuple[int, str, int, list[str]]:
        """The first data line, the delimiter, and the line and names of the header."""
        above: list[tuple[int, str]] = []
        head = list(itertools.islice(text.read_lines(self._path, self._encoding), _MOST_TITLE_LINES + 1))
        titles = _title_count([line for _, line in head])
        for number, line in head:
            if len(above) >= titles and not _is_comment(line) and (delimiter := _data_delimiter(line)):
                break
            above.append((number, line))
            if len(above) > _MOST_TITLE_LINES:
                raise self._error(number, "still no row of numbers")
        else:
            raise RideError(f"{self.name} has no rows with a time and a position")
        first_row = text.split_cells(line, delimiter)
        for index, (header_line, header) in reversed(list(enumerate(above))):
            names = text.split_cells(header.lstrip("#/ "), delimiter)
            if is_header(names):
                below = [(at, entry) for at, entry in above[index + 1 :] if not _is_comment(entry)]
                units = text.split_cells(below[0][1], delimiter) if below else []
                if any(map(is_unit, units)):
                    names = with_units(names, units)
                    below.pop(0)
                # Whatever else follows the header is a row, so that a broken one is reported.
                return below[0][0] if below else number, delimiter, header_line, names
        if above and not names_given and not _is_comment(above[-1][1]):
            names = text.split_cells(above[-1][1], delimiter)
            if len(names) >= len(first_row) and delimiter != " ":
                return number, delimiter, above[-1][0], names  # a header, of names that are not known
        margin = next(index for index, cell in enumerate(first_row) if cell.strip())
        return number, delimiter, number, [*[SKIP] * margin, "time", *AXIS_LETTERS][: len(first_row)]

    def _find_decimal_mark(self) -> str:
        rows = (
            (line, [cells[at] for at in self._numbers_at if at < len(cells)]) for line, cells in self._rows()
        )
        try:
            return text.find_decimal_mark(rows, self._delimiter)
        except ValueError as error:
            line, cell = error.args
            raise self._error(
                line, f"{cell!r} could be a decimal or thousands; give --decimal . or --decimal ,"
            ) from None

    def _numbers(self, line: int, cells: list[str]) -> list[float]:
        chosen = [cells[index] for index in self._numbers_at]
        # Plain rows, which a long ride has a million of, take the quick way.
        joined = "".join(chosen)
        if self._decimal_mark == "." and "_" not in joined:
            try:
                values = list(map(float, chosen))
                if math.isfinite(sum(values)):
                    return values
            except ValueError:
                pass
        return [self._number(line, cells, index) for index in self._numbers_at]

    def _number(self, line: int, cells: list[str], index: int) -> float:
        try:
            return text.parse_number(cells[index], self._decimal_mark, self._mark_is_certain)
        except ValueError as error:
            raise self._error(line, f"in column {self._columns.names[index]!r}, {error}") from None

    def _outputs(self, line: int, cells: list[str]) -> Outputs:
        values = {}
        for name, index in self._columns.outputs.items():
            cell = cells[index].strip().lower()
            try:
                value = int(cell, 0) if cell.startswith(("0x", "0b")) else self._number(line, cells, index)
            except ValueError:
                value = math.nan
            if value % 1:
                raise self._error(line, f"{name} takes a whole number, not {cell!r}")
            values[name] = int(value)
        try:
            return Outputs(**values)
        except OpenmboxError as error:
            raise self._error(line, str(error)) from None
