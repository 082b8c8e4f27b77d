"""`make demo`: stream the sample ride to a simulator over UDP, show the axes, print the tracking error."""

import csv
import math
import sys
import tempfile
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

import openmbox
from openmbox.client.base import Client
from openmbox.client.status import AXIS_LETTERS
from openmbox.errors import OpenmboxError
from openmbox.rides.player import Phase, Progress
from openmbox.sim.cylinder import PULSES_PER_MM
from openmbox.sim.process import SimulatorProcess

_BAR_MM = 35  # the sample ride reaches 33


def heights_mm(box: Client) -> list[float]:
    return [actual / PULSES_PER_MM for _, actual in box.positions(box.identify())]


def axes_table(box: Client, progress: Progress) -> Table:
    title = f"playing {progress.elapsed_s:4.1f} of {progress.duration_s:.1f} s"
    table = Table(title=title, box=None, show_header=False)
    for letter, height_mm in zip(AXIS_LETTERS, heights_mm(box), strict=False):
        table.add_row(letter.upper(), ProgressBar(_BAR_MM, height_mm, width=50), f"{height_mm:z6.1f} mm")
    return table


def tracking_errors_mm(trace: Path) -> list[tuple[float, float]]:
    """The RMS and the largest distance of each cylinder from its setpoint, from the end of homing."""
    with trace.open() as file:
        rows = [[int(cell) for cell in row[1:]] for row in list(csv.reader(file))[1:]]
    count = len(rows[0]) // 2
    rows = rows[max(index for index, row in enumerate(rows) if row[0] < -PULSES_PER_MM) + 1 :]
    errors = [[(row[axis] - row[count + axis]) / PULSES_PER_MM for row in rows] for axis in range(count)]
    return [(math.sqrt(sum(e * e for e in axis) / len(axis)), max(map(abs, axis))) for axis in errors]


def run(console: Console, ride: Path = openmbox.SAMPLE_RIDE) -> None:
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace.csv")
        console.print("Starting a simulated six-axis platform, and homing it...")
        with (
            SimulatorProcess("--trace", str(trace), "--set", "homing_speed=300") as simulator,
            openmbox.connect(simulator.host, simulator.port) as box,
            Live(console=console, auto_refresh=False) as live,
        ):
            console.print(f"Streaming {ride.name} to {simulator.host}:{simulator.port} over UDP")
            shown_s = -1

            def show(progress: Progress) -> None:
                nonlocal shown_s
                if progress.phase is not Phase.PLAYING:
                    return
                if console.is_terminal:
                    live.update(axes_table(box, progress), refresh=True)
                elif int(progress.elapsed_s) != shown_s:
                    shown_s = int(progress.elapsed_s)
                    heights = " ".join(f"{height_mm:z6.1f}" for height_mm in heights_mm(box))
                    console.print(f"playing {shown_s:3} s  {heights} mm")

            openmbox.Player(box, openmbox.CsvRide(ride), on_progress=show).run()
        table = Table("Axis", "RMS mm", "Largest mm", title="Tracking error (simulated)")
        for letter, (rms_mm, largest_mm) in zip(AXIS_LETTERS, tracking_errors_mm(trace), strict=False):
            table.add_row(letter.upper(), f"{rms_mm:.2f}", f"{largest_mm:.2f}")
        console.print(table)
        console.print("That is each simulated cylinder's distance from its setpoint.")


if __name__ == "__main__":
    try:
        run(Console())
    except KeyboardInterrupt:
        sys.exit(130)
    except OpenmboxError as error:
        sys.exit(f"openmbox: {error}")
