"""The chip rig: a board's own start-up code and chip drivers on CPython, against the chip models."""

import io
import json
from collections.abc import Callable
from typing import Any

from mbox.controller import Controller
from openmbox.deploy.payload import BOARD_FILE
from openmbox.sim.bench import Bench
from openmbox.sim.machine import ResetUnwind, VirtualMachine
from openmbox.sim.machine_runtime import Runtime

_UNIQUE_ID = bytes.fromhex("e6614104031b2c38")
_CTRL_C = 3


class ChipRig(Bench):
    """`controller` is the running one; a reset replaces it.

    An exception in the loop is handled as on a board and then raised from `run`, so no test misses one.
    """

    controller: Controller

    def _install(self, files: dict[str, bytes], start_ticks_us: int) -> None:
        self.flash = files | {BOARD_FILE: json.dumps(self.board.data).encode()}
        self.self_resets = 0  # by the watchdog or a restart
        self._start_ticks_us = start_ticks_us
        self._console = io.StringIO()
        self._lines = [self.board.data[chip]["interrupt"] for chip in ("w5500", "mcp2515")]
        self._end_us = 0.0
        self._power_up()

    def run(self, duration_ms: float) -> None:
        """Booting, halting and saving are not cut short, so they may run past the time."""
        self._end_us = self.clock.time_us + duration_ms * 1000
        while self.clock.time_us < self._end_us:
            self._until_reset(self._advance)

    def reset(self) -> None:
        self.machine.alive = False
        self.wiring.release_outputs()
        self._power_up()

    def files(self) -> dict[str, bytes]:
        return dict(self.flash)

    def printed(self) -> str:
        return self._console.getvalue()

    def interrupt(self) -> None:
        self._runtime.keys.append(_CTRL_C)

    def halt(self) -> Any:
        """Type Ctrl-C, wait for the REPL, and return its `box`. Use the rig's `resume`, not the box's."""
        if not self.halted:
            self.interrupt()
            self.run_until(lambda: self.halted)
        return self._runtime.module("mbox.console").Console(self._runner)

    def resume(self) -> None:
        self._until_reset(self._resume)

    def _until_reset(self, firmware: Callable[[], None]) -> None:
        machine = self.machine
        try:
            firmware()
        except ResetUnwind:
            if machine.reset_itself:
                self.self_resets += 1
                self.reset()
                self.machine.inherit_watchdog(machine)

    def _resume(self) -> None:
        self._runner.begin()
        self.controller.resume()
        self.controller.end_stall()
        self.halted = False

    def _power_up(self) -> None:
        self.machine = VirtualMachine(self.board.mcu, self.wiring, _UNIQUE_ID, self._start_ticks_us)
        self._runtime = Runtime(self.machine, self.flash, self._console)
        self._runner: Any = None
        self.halted = False

    def _advance(self) -> None:
        if self._runner is None:
            self._boot()
        elif self.halted:
            self._wait(self._end_us, for_interrupt=False)
        else:
            self._loop()

    def _boot(self) -> None:
        self._runner = self._runtime.module("mbox.boot").start()
        self.controller = self._runner.controller
        self.controller.clock.idle = self._idle  # type: ignore[assignment]
        self._resume()

    def _loop(self) -> None:
        """Runner.run, in a form that can pause."""
        controller, runner = self.controller, self._runner
        try:
            while not controller.restart_due():
                if self.clock.time_us >= self._end_us:
                    return
                controller.step_or_idle()
            controller.halt()
        except (Exception, KeyboardInterrupt) as error:
            runner.end(error)
            self.halted = True
            if error is not runner.interrupt:
                raise
        else:
            runner.hardware.restart()

    def _idle(self, duration_us: int) -> None:
        end_us = self.clock.time_us + duration_us
        self._wait(min(end_us, self._end_us) if self.clock.time_us < self._end_us else end_us, True)

    def _wait(self, end_us: float, for_interrupt: bool) -> None:
        """From event to event, where the board would spin."""
        clock, inputs, spend = self.clock, self.wiring.inputs, self.machine.spend
        first, second = self._lines
        while clock.time_us < end_us:
            if for_interrupt and (inputs[first] is False or inputs[second] is False):
                return
            spend(max(min(clock.next_event_us(), end_us) - clock.time_us, 0.001))
