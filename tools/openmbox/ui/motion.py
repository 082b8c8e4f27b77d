"""A ride or a jog under way, on its own thread, on behalf of one page."""

import threading

from openmbox.errors import OpenmboxError
from openmbox.ui.jog import Jog
from openmbox.ui.playback import Playback


class Motion:
    def __init__(self, work: Jog | Playback, owner: object, number: int) -> None:
        self.work = work
        self.owner = owner
        self._number = number
        self._ending = ""
        self._failed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def end(self, reason: str) -> None:
        """Come to rest smoothly. The first reason is the one that is shown."""
        if self.running:
            self._ending = self._ending or reason
            self.work.stop()

    def wait(self) -> None:
        self._thread.join()

    def describe(self, page: object) -> dict[str, object]:
        return {
            **self.work.describe(),
            "number": self._number,
            "running": self.running,
            "mine": page is self.owner,
            "ending": self._ending,
            "failed": self._failed,
        }

    def _run(self) -> None:
        try:
            reason = self.work.run()
        except (OpenmboxError, OSError) as error:
            reason = str(error).removeprefix("the ride ended early: ")
            self._failed = not self._ending
        self._ending = self._ending or reason
