"""The quick stop, on a thread that does nothing else."""

import threading

from openmbox.client.base import Client
from openmbox.client.errors import RefusedError
from openmbox.errors import OpenmboxError

_RETRY_S = 0.05


class StopButton:
    """A press is sent at once, and again until the box confirms or refuses it."""

    def __init__(self, client: Client) -> None:
        self.presses = 0
        self.problem = ""
        """Why the newest press is not confirmed. A refusal stays until it is cleared."""
        self._client = client
        self._answered = 0
        self._closing = False
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def pending(self) -> bool:
        return self._answered < self.presses

    def press(self) -> None:
        with self._change:
            self.presses += 1
            self._change.notify()

    def close(self) -> None:
        """A press that is pending gets one more try."""
        with self._change:
            self._closing = True
            self._change.notify()
        self._thread.join()

    def _serve(self) -> None:
        last_round = False
        while not last_round:
            with self._change:
                self._change.wait_for(lambda: self.pending or self._closing)
                presses, last_round = self.presses, self._closing
            if not self.pending:
                continue
            try:
                self._client.stop()
                self.problem, self._answered = "", presses
            except RefusedError as error:
                self.problem, self._answered = str(error), presses
            except OpenmboxError as error:
                self.problem = str(error)
                with self._change:
                    self._change.wait(_RETRY_S)
