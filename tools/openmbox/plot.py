"""A recording as a picture: one panel an axis, and the following errors below."""

from pathlib import Path

from openmbox.client.status import AXIS_LETTERS
from openmbox.errors import OpenmboxError, import_extra
from openmbox.recording import read_recording

_MOST_POINTS = 20_000


def plot_recording(recording: Path, picture: Path) -> dict[str, float]:
    """Write a PNG. Returns each axis's largest following error in pulses, over every row."""
    figures = import_extra("matplotlib.figure", "plot")
    rows, worst_errors = _thin(recording)
    times_ms, *columns = zip(*rows, strict=True)
    seconds = [time_ms / 1000 for time_ms in times_ms]
    figure = figures.Figure(figsize=(11, 1.5 * len(worst_errors) + 2.2), layout="constrained")
    *panels, error_panel = figure.subplots(len(worst_errors) + 1, sharex=True)
    for axis, panel, command, actual in zip(worst_errors, panels, columns[::2], columns[1::2], strict=True):
        panel.plot(seconds, command, color="0.6", linewidth=2.5, label="commanded")
        panel.plot(seconds, actual, color="C0", linewidth=1, label="actual")
        panel.set_ylabel(f"{axis} (pulses)")
        error_panel.plot(
            seconds, [c - a for c, a in zip(command, actual, strict=True)], linewidth=1, label=axis
        )
    for panel in (*panels, error_panel):
        panel.grid(alpha=0.3)
    error_panel.set(xlabel="time (s)", ylabel="error (pulses)")
    panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1))
    error_panel.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=2)
    figure.savefig(picture, format="png", dpi=100)
    return worst_errors


def _thin(recording: Path) -> tuple[list[list[float]], dict[str, float]]:
    """Every row of a short recording, and evenly spaced ones of a long one."""
    rows: list[list[float]] = []
    worst_errors: dict[str, float] = {}
    stride = 1
    for index, row in enumerate(read_recording(recording)):
        for axis, command, actual in zip(AXIS_LETTERS, row[1::2], row[2::2], strict=False):
            worst_errors[axis] = max(worst_errors.get(axis, 0.0), abs(command - actual))
        if index % stride == 0:
            rows.append(row)
        if len(rows) > _MOST_POINTS:
            rows, stride = rows[::2], stride * 2
    if not rows:
        raise OpenmboxError(f"{recording.name} has no rows")
    return rows, worst_errors
