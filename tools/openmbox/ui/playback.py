"""A ride that a page has loaded, and one playing of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from openmbox.client.base import Client
from openmbox.client.status import Limits
from openmbox.rides.check import Inspection
from openmbox.rides.csv_ride import CsvRide
from openmbox.rides.player import Phase, Player, Progress
from openmbox.rides.ride import RideError

_OUTLINE_SPANS = 600
_LONGEST_NAME = 120
# The reader's messages name the command line's options.
_OPTION_WORDS = {
    "give --time-unit": "choose a time unit under File options",
    "give --unit": "choose a length unit under File options",
    "give --decimal . or --decimal ,": "choose a decimal mark under File options",
    "--time-unit says": "File options say",
    "--unit says": "File options say",
    " or with --columns": "",
}


class _Span(NamedTuple):
    start_s: float
    lowest: list[float]
    highest: list[float]

    def joined(self, later: "_Span") -> "_Span":
        lowest, highest = map(min, self.lowest, later.lowest), map(max, self.highest, later.highest)
        return _Span(self.start_s, list(lowest), list(highest))


@dataclass(frozen=True)
class LoadedRide:
    ride: CsvRide
    path: Path
    about: dict[str, object]


def load_ride(path: Path, name: str, options: dict[str, str], limits: Limits | None) -> LoadedRide:
    """Read and check a whole file. `name` is only ever shown; it is never a path."""
    name = name[:_LONGEST_NAME] or "ride"
    try:
        ride = CsvRide(
            path,
            time_unit=options.get("time_unit") or None,
            unit=options.get("unit") or None,
            decimal_mark=options.get("decimal") or None,
        )
        inspection = Inspection(ride, limits)
        outline = _outline(inspection)
    except RideError as error:
        message = str(error)
        for option, words in _OPTION_WORDS.items():
            message = message.replace(option, words)
        raise RideError(message.replace(path.name, name)) from None
    ride.name = name
    summary = inspection.summary
    about = {
        "name": name,
        "duration_s": summary.duration_s,
        "frames": summary.frames,
        "uses_outputs": summary.uses_outputs,
        "axes": ride.axes,
        "outline": outline,
    }
    return LoadedRide(ride, path, about)


def _outline(inspection: Inspection) -> list[_Span]:
    """Extremes rather than samples, which would show a long ride as a slow wave that is not in it."""
    spans: list[_Span] = []
    stride = 1
    for index, point in enumerate(inspection.points()):
        if len(spans) == _OUTLINE_SPANS and index % stride == 0:
            spans = [first.joined(second) for first, second in zip(spans[::2], spans[1::2], strict=True)]
            stride *= 2
        span = _Span(point.time_ms / 1000, point.positions, point.positions)
        spans.append(spans.pop().joined(span) if index % stride else span)
    return spans


class Playback:
    def __init__(self, client: Client, ride: CsvRide) -> None:
        self._progress = Progress(Phase.CHECKING, 0, 0)
        self._player = Player(client, ride, on_progress=self._note)

    def describe(self) -> dict[str, object]:
        return {"kind": "ride", **vars(self._progress)}

    def stop(self) -> None:
        self._player.stop()

    def run(self) -> str:
        """Returns, or raises, the reason why it ended."""
        return "it played to its end" if self._player.run() else ""

    def _note(self, progress: Progress) -> None:
        self._progress = progress
