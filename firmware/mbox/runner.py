"""Runs the loop under the watchdog, and ends it safely on Ctrl-C or an error."""

from mbox import VERSION
from mbox.compat import const, ticks_diff
from mbox.faults import FIRMWARE_ERROR
from mbox.part import Part

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from mbox.controller import Controller
    from mbox.hardware import Hardware

CRASH_FILE = "crash.txt"
_LOOK_EVERY_US = const(20_000)
_BRAKING_PATIENCE_US = const(2_000_000)


class Runner(Part):
    def __init__(self, controller: "Controller", hardware: "Hardware", board_name: str) -> None:
        self.controller = controller
        self.banner = "openmbox %s is running on %s" % (VERSION, board_name)
        self.cause = ""  # why the loop last ended
        self.hardware = hardware
        self._keyboard = hardware.keyboard()
        self.interrupt = KeyboardInterrupt()  # made now, since the heap will be locked
        self._listening = False
        everything = [controller.network, controller.can] + controller.parts
        self._sources: list[Any] = [source for source in everything if hasattr(source, "problem")]
        self._told = [""] * len(self._sources)
        self._turn = 0
        controller.add(self)

    def run(self) -> None:
        """Returns with the platform at rest, the outputs safe and the watchdog stopped."""
        try:
            self.begin()
            self.controller.run()
        except BaseException as error:
            self.end(error)
        else:
            self.hardware.restart()

    def problems(self) -> "list[str]":
        controller = self.controller
        store_problem = controller.registers.store_problem
        found = [source.problem for source in self._sources] + [controller.settings_problem]
        found.append(store_problem and "the saved parameters cannot be read: " + store_problem)
        return [problem for problem in found if problem]

    def begin(self) -> None:
        # From here Ctrl-C is only a character, so it cannot cut into an SPI transfer or a braking ramp.
        self._keyboard.capture()
        print(self.banner)
        for problem in self.problems():
            print("openmbox:", problem)
        self._told = [source.problem for source in self._sources]
        self._feed = self.hardware.start_watchdog().feed
        self._listening = True

    def end(self, error: BaseException) -> None:
        self._listening = False  # what follows Ctrl-C is meant for the REPL
        crashed = not isinstance(error, KeyboardInterrupt)
        try:
            if crashed:
                self._brake_despite_errors()
            self.controller.halt()
        except Exception as second_error:
            if not crashed:
                error, crashed = second_error, True
                self.controller.supervisor.trip(FIRMWARE_ERROR)
        self.hardware.stop_watchdog()
        self.cause = repr(error) if crashed else "Ctrl-C"
        if crashed:
            from mbox.crash import record

            record(error)
        print("openmbox: halted by", self.cause)
        self._keyboard.release()

    def chore(self, elapsed_us: int) -> int:
        self._look()
        return _LOOK_EVERY_US

    def _look(self) -> None:
        self._feed()
        if not self._listening:
            return
        if self._keyboard.ctrl_c_typed():
            raise self.interrupt
        self._turn = turn = (self._turn + 1) % len(self._sources)
        problem = self._sources[turn].problem
        # Printing can stall for half a second, so it waits for standstill.
        if problem != self._told[turn] and self.controller.supervisor.standstill():
            self._told[turn] = problem
            if problem:
                self.controller.begin_stall()
                print("openmbox:", problem)
                self.controller.end_stall()

    def _brake_despite_errors(self) -> None:
        """Whatever raised may do so on every tick. The rest of the loop can still brake."""
        controller = self.controller
        supervisor, now_us = controller.supervisor, controller.clock.now_us
        supervisor.trip(FIRMWARE_ERROR)
        supervisor.halt()
        started_us = now_us()
        while not supervisor.at_rest() and ticks_diff(now_us(), started_us) < _BRAKING_PATIENCE_US:
            self._feed()
            try:
                controller.step_or_idle()
            except Exception:
                pass
