"""Everything that a page can do to the box, and what it is told in return. Knows nothing of HTTP."""

import contextlib
import dataclasses
import itertools
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from openmbox.client.base import Client
from openmbox.client.errors import NotReadyError
from openmbox.errors import OpenmboxError
from openmbox.rides.csv_ride import SAMPLE_RIDE
from openmbox.ui.jog import Jog
from openmbox.ui.motion import Motion
from openmbox.ui.parameters import Parameters
from openmbox.ui.playback import LoadedRide, Playback, load_ride
from openmbox.ui.stop_button import StopButton
from openmbox.ui.watcher import Watcher

_TURN_WAIT_S = 2.0  # a command that waited longer would move the platform when nobody expects it


@dataclasses.dataclass(eq=False)
class Page:
    """An open browser tab, and what it has been sent."""

    is_open: bool = True
    newest_sample_s: float = 0.0
    ride: LoadedRide | None = None
    is_new: bool = True


class Desk:
    """A method that takes `presses` waits for the box, as do `load` and `close`. The others never wait."""

    def __init__(self, client: Client, simulated: bool) -> None:
        self.pages: set[Page] = set()
        self.stop_button = StopButton(client)
        self.parameters = Parameters(client)
        self._client = client
        self._simulated = simulated
        self._watcher = Watcher(client)
        self._turn = threading.Lock()
        self._numbers = itertools.count(1)
        self._motion: Motion | None = None
        self._ride: LoadedRide | None = None
        self._switched_on = False

    def close(self) -> None:
        self.end_motion("the dashboard was closed")
        with self._turn:
            if self._motion:
                self._motion.wait()
        self.stop_button.close()
        self._switch_off()
        self._watcher.close()

    def open_page(self) -> Page:
        page = Page()
        self.pages.add(page)
        self._watcher.wanted = True
        return page

    def close_page(self, page: Page) -> None:
        page.is_open = False
        self.abandon(page, "its page was closed")
        self.pages.discard(page)
        if not self.pages:
            self._watcher.wanted = False
            self._switch_off_soon()

    def snapshot(self, page: Page) -> dict[str, Any]:
        watcher, ride = self._watcher, self._ride
        samples = watcher.samples_after(page.newest_sample_s)
        news = {
            "time_s": time.monotonic(),
            "box": {"name": self._client.name, "simulated": self._simulated},
            "fresh": watcher.fresh,
            "problem": watcher.problem,
            "stop_pending": self.stop_button.pending,
            "stop_problem": self.stop_button.problem,
            "samples": samples,
            "motion": self._motion and self._motion.describe(page),
            **(dataclasses.asdict(watcher.reading) if watcher.reading else {}),
        }
        if samples:
            page.newest_sample_s = samples[-1].time_s
        if page.is_new or ride is not page.ride:
            page.is_new, page.ride, news["ride"] = False, ride, ride and ride.about
        return news

    def stop(self) -> None:
        self.stop_button.press()
        self.end_motion("Stop was pressed")
        self._switch_off_soon()

    def end_motion(self, reason: str) -> None:
        if self._motion:
            self._motion.end(reason)

    def abandon(self, page: Page, reason: str) -> None:
        """End what this page started, since nobody is watching it."""
        if self._motion and self._motion.owner is page:
            self._motion.end(reason)

    def aim(self, page: Page, targets: list[int]) -> None:
        motion = self._motion
        if not (motion and motion.running and motion.owner is page and isinstance(motion.work, Jog)):
            raise NotReadyError("the sliders are not armed")
        motion.work.aim(targets)

    def arm(self, page: Page, presses: int) -> None:
        self._start(lambda: Jog(self._client), page, presses)

    def play(self, page: Page, presses: int, ride_number: int) -> None:
        def make() -> Playback:
            if not self._ride or self._ride.about["number"] != ride_number:
                raise OpenmboxError("that ride is not the one that is loaded now")
            return Playback(self._client, self._ride.ride)

        self._start(make, page, presses)

    def order(self, action: str, presses: int) -> None:
        """`action` is release, home or clear_fault."""
        client = self._client
        with self._taking_turn(presses):
            {"release": client.release, "home": client.home, "clear_fault": client.clear_fault}[action]()

    def switch(self, presses: int, number: int, on: bool) -> None:
        with self._taking_turn(presses):
            self._switched_on |= on
            self._client.switch_output(number, on)

    def write_parameter(self, presses: int, label: str, text: str, save: bool, confirmed: bool) -> object:
        # Only a change that needs confirming can disturb a ride or a jog.
        with self._taking_turn(presses, during_motion=not confirmed):
            return self.parameters.write(label, text, save, confirmed)

    def load(self, path: Path, name: str, options: dict[str, str]) -> None:
        """Replace the loaded ride, if this one is sound. An uploaded file is deleted when it is replaced."""
        self.require_idle()
        reading = self._watcher.reading if self._watcher.fresh else None
        loaded = load_ride(path, name, options, reading.limits if reading else None)
        loaded.about["number"] = next(self._numbers)
        with self._turn:
            self.require_idle()
            old, self._ride = self._ride, loaded
        if old and old.path != SAMPLE_RIDE:
            old.path.unlink(missing_ok=True)

    def require_idle(self) -> None:
        if self._motion and self._motion.running:
            is_jog = isinstance(self._motion.work, Jog)
            raise NotReadyError("disarm the sliders first" if is_jog else "end the ride first")

    def _switch_off_soon(self) -> None:
        if self._switched_on:
            threading.Thread(target=self._switch_off, daemon=True).start()

    def _switch_off(self) -> None:
        """Outputs are left alone unless a page has switched one on."""
        with self._turn, contextlib.suppress(OpenmboxError):
            if self._switched_on:
                self._client.outputs_off()
                self._switched_on = False

    def _start(self, make: Callable[[], Jog | Playback], page: Page, presses: int) -> None:
        with self._taking_turn(presses):
            self._motion = Motion(make(), page, next(self._numbers))
            if not page.is_open:
                self.abandon(page, "its page was closed")

    @contextlib.contextmanager
    def _taking_turn(self, presses: int, during_motion: bool = False) -> Iterator[None]:
        """One change at a time, and none outlives a later stop. `presses`: the count when it was asked."""
        if not self._turn.acquire(timeout=_TURN_WAIT_S):
            raise NotReadyError("the dashboard is busy with an earlier command")
        try:
            if self.stop_button.presses != presses or self.stop_button.pending:
                raise NotReadyError("not done, because Stop was pressed")
            if not during_motion:
                self.require_idle()
            self.stop_button.problem = ""
            try:
                yield
            finally:
                # A release or homing that was on its way may have reached the box after the stop.
                if self.stop_button.presses != presses:
                    self.stop()
        finally:
            self._turn.release()
