"""The simulator's files: the position trace and the CAN log."""

import copy
import csv
from collections.abc import Sequence
from pathlib import Path

import can

from openmbox.errors import OpenmboxError


class Trace:
    """CSV: t_ms, a command for each axis, a position for each axis, in pulses from the origin."""

    def __init__(self, path: Path, axis_count: int) -> None:
        self.axis_count = axis_count
        self._file = path.open("w", newline="")
        self._writer = csv.writer(self._file, lineterminator="\n")
        numbers = range(1, axis_count + 1)
        self._writer.writerow(["t_ms", *(f"cmd{n}" for n in numbers), *(f"pos{n}" for n in numbers)])

    def write(self, time_ms: float, commands: Sequence[int], positions: Sequence[int]) -> None:
        self._writer.writerow([f"{time_ms:.10g}", *commands, *positions])

    def close(self) -> None:
        self._file.close()


class CanLog:
    """The file's extension picks one of python-can's formats."""

    def __init__(self, path: Path) -> None:
        try:
            self._writer = can.Logger(path)
        except (ValueError, NotImplementedError) as error:
            raise OpenmboxError(f"cannot write {path}: use .log, .asc, .blf, .csv or .trc") from error

    def write(self, frame: can.Message) -> None:
        frame = copy.copy(frame)
        frame.channel = 0  # an adapter's name for its channel may not fit the format
        self._writer(frame)

    def close(self) -> None:
        self._writer.stop()
