"""`make bench`: prints the figures and writes build/bench.json. It takes about ten minutes on two cores."""

import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.table import Table

from host_tests.benchmarks import motion
from host_tests.benchmarks.speed import Run
from openmbox.sim.setup import SIMULATED_HOMING
from openmbox.sim.wire import frame_bits

ROOT = Path(__file__).parents[2]
RATES_HZ = (250, 300, 350, 400, 425, 450, 500, 550, 600)
TARGETS = {
    "reply_us_p99": ("at most", 900),
    "tick_jitter_us_max": ("at most", 200),
    "busy_fraction": ("at most", 0.40),
    "max_rate_hz_500k": ("at least", 400),
    "max_rate_hz_1m": ("at least", 500),
    "stop_us_max": ("at most", 5000),
    "alloc_bytes_per_tick": ("at most", 0),
    "free_heap_bytes": ("at least", 40000),
    "velocity_error": ("at most", 0.06),
    "delay_ms": ("at most", 45),
    "steady_100hz_delay_ms": ("at most", 20),
    "recovery_s_loss": ("at most", 3),
    "recovery_s_stall": ("at most", 3),
    "recovery_s_clock": ("at most", 3),
    "limits_broken": ("at most", 0),
    "eight_box_spread_ms": ("at most", 10),
}
BUILDS = {
    "3 axes": ("axis_count=3",),
    "12 axes": ("axis_count=12",),
    "CiA 402, 1 Mbit/s": ("drive_protocol=1", SIMULATED_HOMING, "Fn061=1000"),
    "IMAX, 12 axes": ("dialect=1", "axis_count=12", "PA40=10"),
}


def six_axes():
    run = Run(profile=True)
    figures = run.stream(4000)
    figures["profile_us_per_tick"] = run.profiler.us_per_tick(run.rate_hz)
    return figures | {"stop_us_max": run.stop_us_max(40), "alloc_bytes_per_tick": run.alloc_bytes_per_tick()}


def other_build(settings):
    return Run(*settings).stream(1000)


def wire_limit_hz(bitrate_kbps):
    """Six setpoints, a four-byte poll and its reply in every tick, with worst-case stuffing."""
    return bitrate_kbps * 1000 // (7 * frame_bits(8) + frame_bits(4))


def max_rate_hz(bitrate_kbps, first_try_hz):
    """Up the list while a rate holds, or down it until one does. The box refuses over 90 % of the wire."""

    def holds(index):
        if index == len(RATES_HZ) or RATES_HZ[index] > 0.9 * wire_limit_hz(bitrate_kbps):
            return False
        figures = Run(f"can_bitrate={bitrate_kbps}", f"control_rate={RATES_HZ[index]}").stream(2000)
        print(f"{bitrate_kbps} kbit/s:", figures, flush=True)
        return not (figures["missed_ticks"] or figures["lost_can_frames"] or figures["fault"])

    index = RATES_HZ.index(first_try_hz)
    if not holds(index):
        return next((RATES_HZ[lower] for lower in range(index - 1, -1, -1) if holds(lower)), 0)
    while holds(index + 1):
        index += 1
    return RATES_HZ[index]


def measure():
    with ProcessPoolExecutor() as pool:
        main = pool.submit(six_axes)
        rates = {"500k": pool.submit(max_rate_hz, 500, 400), "1m": pool.submit(max_rate_hz, 1000, 500)}
        builds = {name: pool.submit(other_build, settings) for name, settings in BUILDS.items()}
        figures = main.result() | {f"max_rate_hz_{name}": rate.result() for name, rate in rates.items()}
        figures |= {"wire_limit_hz_500k": wire_limit_hz(500), "wire_limit_hz_1m": wire_limit_hz(1000)}
        figures["builds"] = {name: build.result() for name, build in builds.items()}
    return figures | motion.measure()


def show(figures):
    console = Console(width=120)
    table = Table("Figure", "Measured", "Target", "", title="Emulated RP2040 and simulated platform")
    for key, value in figures.items():
        if key in TARGETS:
            kind, target = TARGETS[key]
            met = value <= target if kind == "at most" else value >= target
            table.add_row(key, f"{value:g}", f"{kind} {target:g}", "met" if met else "MISSED")
        elif not isinstance(value, dict):
            table.add_row(key, f"{value:g}")
    console.print(table)
    keys = ("rate_hz", "busy_fraction", "reply_us_p99", "tick_jitter_us_max", "spi_calls_per_tick")
    keys += ("missed_ticks", "lost_can_frames", "free_heap_bytes")
    table = Table("Build", *(key.replace("_", " ") for key in keys))
    for name, build in figures["builds"].items():
        table.add_row(name, *(f"{build[key]:g}" for key in keys))
    console.print(table)


if __name__ == "__main__":
    measured = measure()
    (ROOT / "build").mkdir(exist_ok=True)
    (ROOT / "build/bench.json").write_text(json.dumps(measured, indent=1) + "\n")
    motion.plot(ROOT / ("docs" if "--docs" in sys.argv else "build") / "playback.png")
    show(measured)
