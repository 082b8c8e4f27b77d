"""Commanded and actual positions over time, as CSV."""

import csv
import itertools
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from openmbox.client.base import Client
from openmbox.client.status import AXIS_LETTERS
from openmbox.errors import OpenmboxError
from openmbox.rides import text

HIGHEST_RATE_HZ = 200


def header(axis_count: int) -> list[str]:
    kinds = ("command", "actual")
    return ["time_ms", *(f"{axis}_{kind}_pulse" for axis in AXIS_LETTERS[:axis_count] for kind in kinds)]


def ticks(interval_s: float, duration_s: float = math.inf) -> Iterator[float]:
    """Yields the seconds since the start, once an interval. A turn that is missed is left out."""
    start = time.perf_counter()
    elapsed_s = 0.0
    while True:
        yield elapsed_s
        due_s = (math.floor((time.perf_counter() - start) / interval_s) + 1) * interval_s
        if due_s > duration_s:
            return
        while (elapsed_s := time.perf_counter() - start) < due_s:
            time.sleep(due_s - elapsed_s)


def record(
    client: Client, file: TextIO, rate_hz: float, duration_s: float, stopped: Callable[[], bool]
) -> int:
    """Poll the box, writing each row at once so that a failure loses none. Returns the number of rows."""
    identity = client.identify()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header(identity.axis_count))
    rows = 0
    for elapsed_s in ticks(1 / rate_hz, duration_s):
        if stopped():
            break
        writer.writerow([f"{elapsed_s * 1000:.1f}", *itertools.chain(*client.positions(identity))])
        file.flush()
        rows += 1
    return rows


def read_recording(path: Path) -> Iterator[list[float]]:
    """The rows of a recording, in the order of `header`."""
    if not path.is_file():
        raise OpenmboxError(f"{path} is not a file")
    lines = text.read_lines(path, text.detect_encoding(path))
    _, first = next(lines, (0, ""))
    delimiter = next((mark for mark in text.DELIMITERS if mark in first), ",")
    names = [name.strip() for name in text.split_cells(first, delimiter)]
    if len(names) < 3 or names != header(len(names) // 2):
        raise OpenmboxError(f"{path.name} is not a recording: it must begin with {','.join(header(1))}")
    for number, line in lines:
        cells = text.split_cells(line, delimiter)
        try:
            if len(cells) != len(names):
                raise ValueError(f"expected {len(names)} cells, found {len(cells)}")
            yield [text.parse_number(cell, "," if "," in cell else ".", False) for cell in cells]
        except ValueError as error:
            raise OpenmboxError(f"{path.name}, line {number}: {error}") from None
