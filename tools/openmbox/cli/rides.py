"""Commands that move the platform, and those that record it."""

import contextlib
import dataclasses
import math
import re
import threading
from pathlib import Path
from typing import Annotated

import typer
from rich import progress as bars
from rich.console import Console

from openmbox import recording
from openmbox.cli.options import (
    INTERRUPTED,
    Force,
    Json,
    Target,
    on_interrupt,
    print_json,
    require_new,
    require_range,
    with_target,
)
from openmbox.client.base import Client
from openmbox.errors import OpenmboxError
from openmbox.plot import plot_recording
from openmbox.rides.check import Summary, check_ride
from openmbox.rides.columns import axis_number
from openmbox.rides.csv_ride import SAMPLE_RIDE, CsvRide
from openmbox.rides.player import Player, Progress
from openmbox.rides.ride import Ride, Unit
from openmbox.rides.shapes import Pose, Sine

_LENGTH = re.compile(r"([-+]?\d+(?:\.\d+)?) ?(mm|pulses?)?")

LengthUnit = Annotated[Unit, typer.Option(help="The unit of lengths that state none.")]


def register(app: typer.Typer) -> None:
    # A negative position must not be taken for an option.
    app.command(context_settings={"ignore_unknown_options": True})(with_target(move))
    for command in (sine, play, record):
        app.command()(with_target(command))
    app.command()(plot)


def _parse_lengths(texts: list[str], default_unit: Unit) -> tuple[list[float], Unit]:
    values, units = [], set()
    for text in texts:
        if not (match := _LENGTH.fullmatch(text.strip().lower())):
            raise OpenmboxError(f"{text!r} is not a length, such as 12.5mm or 25000 (pulses)")
        values.append(float(match[1]))
        if match[2] or values[-1]:  # zero is the same in every unit
            units.add(Unit(match[2].removesuffix("s")) if match[2] else default_unit)
    if len(units) > 1:
        raise OpenmboxError("give every length in the same unit")
    return values, units.pop() if units else default_unit


def _parse_axes(names: list[str]) -> list[int]:
    numbers = [
        axis_number(f"axis{name}" if name.isdigit() else name) for name in (n.strip().lower() for n in names)
    ]
    if 0 in numbers or len(set(numbers)) < len(numbers):
        raise OpenmboxError(
            f"name each axis once, as x, y, z, u, v, w, a..f or 1..12, not {','.join(names)!r}"
        )
    return numbers


def _every_axis(client: Client) -> list[int]:
    return list(range(1, client.identify().axis_count + 1))


def _run(client: Client, ride: Ride, *, lead_out: bool = True, lead_s: float = 0.0) -> None:
    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description:11}"),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[clock]}"),
    )
    display = bars.Progress(*columns, console=console, transient=True, disable=not console.is_interactive)
    task = display.add_task("", clock="")
    logged = ("", 0)

    def show(progress: Progress) -> None:
        nonlocal logged
        clock = f"{progress.elapsed_s:.1f} of {progress.duration_s:.1f} s" if progress.duration_s else ""
        display.update(
            task,
            description=progress.phase,
            completed=progress.elapsed_s,
            total=progress.duration_s,
            clock=clock,
        )
        # A log gets a line for each phase and each ten seconds. One that has gone must not end the ride.
        if logged != (logged := (progress.phase, int(progress.elapsed_s // 10))) and display.disable:
            with contextlib.suppress(OSError):
                typer.echo(f"{progress.phase} {clock}".strip(), err=True)

    player = Player(client, ride, on_progress=show, lead_out=lead_out, lead_s=lead_s)
    with on_interrupt(player.stop), contextlib.nullcontext() if display.disable else display:
        finished = player.run()
    if not finished:
        typer.echo("interrupted: the platform is at rest and the outputs are off", err=True)
        raise typer.Exit(INTERRUPTED)
    typer.echo("done")


def move(
    target: Target,
    positions: Annotated[
        list[str],
        typer.Argument(help="One for all axes (20mm), one for each in turn, or by axis (x=20mm z=0)."),
    ],
    unit: LengthUnit = Unit.PULSE,
    seconds: Annotated[float, typer.Option(help="Take at least this long.")] = 0.0,
) -> None:
    """Glide to a pose and stay there."""
    names = [text.partition("=")[0] for text in positions if "=" in text]
    if 0 < len(names) < len(positions):
        raise OpenmboxError(f"name the axis of every position or of none, not {' '.join(positions)!r}")
    values, unit = _parse_lengths([text.split("=", 1)[-1] for text in positions], unit)
    axes = _parse_axes(names) if names else list(range(1, len(values) + 1))
    with target.connect() as client:
        if not names and len(values) == 1:
            axes = _every_axis(client)
            values *= len(axes)
        _run(client, Pose(dict(zip(axes, values, strict=True)), unit), lead_out=False, lead_s=seconds)


def sine(
    target: Target,
    amplitude: Annotated[str, typer.Option(metavar="LENGTH", help="From the centre to a peak.")] = "5mm",
    centre: Annotated[str | None, typer.Option(metavar="LENGTH", help="[default: the amplitude]")] = None,
    frequency: Annotated[float, typer.Option(help="In Hz.")] = 0.5,
    seconds: Annotated[float, typer.Option(help="How long it lasts.")] = 10.0,
    axes: Annotated[str | None, typer.Option(metavar="x,y,..", help="[default: all]")] = None,
    phase: Annotated[float, typer.Option(help="Degrees by which each axis lags the one before.")] = 0.0,
    unit: LengthUnit = Unit.PULSE,
) -> None:
    """Swing the axes in a sine that fades in and out, then return."""
    (size, middle), unit = _parse_lengths([amplitude, centre or amplitude], unit)
    with target.connect() as client:
        numbers = _parse_axes(axes.split(",")) if axes else _every_axis(client)
        shape = Sine(
            numbers,
            centre=middle,
            amplitude=size,
            frequency_hz=frequency,
            duration_s=seconds,
            phase_deg=phase,
            unit=unit,
        )
        _run(client, shape)


def play(
    target: Target,
    file: Annotated[Path | None, typer.Argument(help="A CSV file.")] = None,
    sample: Annotated[bool, typer.Option("--sample", help="Play the ride that comes with openmbox.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only measure it; with --host or --port, check the limits too.")
    ] = False,
    time_unit: Annotated[str | None, typer.Option(metavar="s|ms", help="If the header has none.")] = None,
    unit: Annotated[Unit | None, typer.Option(help="If the header has none.")] = None,
    columns: Annotated[str | None, typer.Option(help="Replaces the header: time_s,x_mm,-,y_mm,dout.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark, if in doubt.")] = None,
    as_json: Json = False,
) -> None:
    """Check a ride against the box's limits, then play it. Ctrl-C stops smoothly."""
    if sample == (file is not None):
        raise OpenmboxError("give either a ride file or --sample")
    if as_json and not dry_run:
        raise OpenmboxError("--json goes with --dry-run")
    names = columns.split(",") if columns else None
    ride = CsvRide(file or SAMPLE_RIDE, time_unit=time_unit, unit=unit, columns=names, decimal_mark=decimal)
    if dry_run and not target.is_named:
        _show_summary(check_ride(ride), False, as_json)
        return
    with target.connect() as client:
        if dry_run:
            _show_summary(check_ride(ride, client.limits()), True, as_json)
        else:
            _run(client, ride)


def _show_summary(summary: Summary, limits_checked: bool, as_json: bool) -> None:
    if as_json:
        fields = dataclasses.asdict(summary, dict_factory=lambda pairs: {k: _tidy(v) for k, v in pairs})
        print_json({**fields, "limits_checked": limits_checked})
        return
    typer.echo(f"frames    {summary.frames}\nduration  {summary.duration_s:.3f} s")
    typer.echo(f"outputs   {'used' if summary.uses_outputs else 'not used'}")
    typer.echo("limits    " + ("within the box's" if limits_checked else "not checked: no --host was given"))
    typer.echo("axis  unit        lowest      highest  peak speed /s  peak accel. /s2")
    for axis in summary.axes:
        typer.echo(
            f"{axis.axis:5} {axis.unit:5} {_tidy(axis.lowest):12.2f} {_tidy(axis.highest):12.2f} "
            f"{axis.peak_speed:14.1f} {axis.peak_acceleration:16.0f}"
        )


def _tidy(value: object) -> object:
    return round(value, 3) + 0.0 if isinstance(value, float) else value


def record(
    target: Target,
    file: Annotated[Path, typer.Argument(help="The CSV file to write.")],
    seconds: Annotated[float, typer.Option(help="End after this long.", show_default="at Ctrl-C")] = math.inf,
    rate: Annotated[float, typer.Option(help="Readings a second.")] = 50.0,
    force: Force = False,
) -> None:
    """Record commanded and actual positions. Any program may be moving the platform."""
    require_range("--rate", rate, 1, recording.HIGHEST_RATE_HZ)
    require_range("--seconds", seconds, 0)
    require_new(file, force)
    interrupted = threading.Event()
    with target.connect() as client:
        client.identify()  # a box that is not there must not cost the old file
        with on_interrupt(interrupted.set), file.open("w", encoding="utf-8", newline="") as output:
            rows = recording.record(client, output, rate, seconds, interrupted.is_set)
    typer.echo(f"recorded {rows} rows to {file}")


def plot(
    file: Annotated[Path, typer.Argument(help="A file from `record`.")],
    picture: Annotated[Path | None, typer.Argument(help="[default: FILE with .png]")] = None,
    as_json: Json = False,
) -> None:
    """Draw a recording as a PNG. It also prints each axis's largest following error."""
    picture = picture or file.parent / f"{file.stem}.png"
    if picture.suffix.lower() != ".png" or picture.resolve() == file.resolve():
        raise OpenmboxError(f"the picture needs a name of its own that ends in .png, not {picture.name}")
    worst_errors = plot_recording(file, picture)
    if as_json:
        print_json({"picture": str(picture), "largest_error_pulses": worst_errors})
    else:
        errors = ", ".join(f"{axis} {error:.0f}" for axis, error in worst_errors.items())
        typer.echo(f"wrote {picture}; largest following error in pulses: {errors}")
