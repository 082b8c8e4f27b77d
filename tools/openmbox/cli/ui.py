"""`openmbox ui`."""

import contextlib
import dataclasses
import threading
import webbrowser
from typing import Annotated

import typer

from openmbox.cli.options import Target, on_interrupt, with_target
from openmbox.errors import OpenmboxError, import_extra
from openmbox.sim.process import SimulatorProcess

# A stroke gives the picture and the sliders their range, and brisk homing shortens the wait.
_SIMULATED_PLATFORM = ("--set=stroke=500", "--set=homing_speed=400")
_WAKE_S = 0.2  # Windows does not let Ctrl-C into a long wait


def register(app: typer.Typer) -> None:
    app.command()(with_target(ui))


def ui(
    target: Target,
    sim: Annotated[bool, typer.Option("--sim", help="Start a simulator, and show that.")] = False,
    http_port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port on 127.0.0.1; 0 picks a free one.")
    ] = 8408,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Show the box live in a browser, and work it from there. Ctrl-C ends it."""
    if sim and target.is_named:
        raise OpenmboxError("--sim starts its own box, so it takes no --host or --port")
    for module in ("starlette", "uvicorn", "websockets"):
        import_extra(module, "ui")
    from openmbox.ui.server import serve

    interrupted = threading.Event()
    with contextlib.ExitStack() as stack:
        stack.enter_context(on_interrupt(interrupted.set))
        if sim:
            target = _start_simulator(target, stack)
        client = stack.enter_context(target.connect())
        address = stack.enter_context(serve(client, http_port, simulated=sim))
        typer.echo(f"dashboard for {'a simulator' if sim else client.name} at {address} (Ctrl-C ends it)")
        if browser:
            # A text-mode browser would not return.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        while not interrupted.wait(_WAKE_S):
            pass


def _start_simulator(target: Target, stack: contextlib.ExitStack) -> Target:
    dialect = () if target.dialect == Target.dialect else (f"--dialect={target.dialect}",)
    # Any line will do: the page shows the homing.
    simulator = stack.enter_context(SimulatorProcess(*dialect, *_SIMULATED_PLATFORM, wait_for="."))
    return dataclasses.replace(target, host=simulator.host, port=simulator.port, pass_code="0")
