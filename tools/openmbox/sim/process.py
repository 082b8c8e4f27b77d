"""`openmbox sim` as a child process, for the demo, the dashboard and tests."""

import queue
import re
import subprocess
import sys
import threading
import time
from typing import Self

from openmbox.errors import OpenmboxError


class SimulatorProcess:
    """Listens on a free loopback port. Returns once the simulator prints `wait_for`."""

    host = "127.0.0.1"

    def __init__(self, *arguments: str, wait_for: str = "ready", timeout_s: float = 60) -> None:
        command = [sys.executable, "-m", "openmbox", "sim", "--port", "0", *arguments]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.lines: list[str] = []
        self._unread: queue.Queue[str | None] = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()
        try:
            self.port = int(self.expect(r"listening on [\d.]+:(\d+)", timeout_s)[1])
            self.expect(wait_for, timeout_s)
        except BaseException:
            self.stop()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def expect(self, pattern: str, timeout_s: float = 60) -> re.Match[str]:
        """Wait for a line that has not been looked at yet."""
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                line = self._unread.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                line = None
            if line is None:
                raise OpenmboxError(f"the simulator did not print {pattern!r}: {' / '.join(self.lines[-8:])}")
            if match := re.search(pattern, line):
                return match

    def stop(self) -> int:
        """End it, and return its exit status."""
        self.process.terminate()
        try:
            return self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            return self.process.wait()

    def _read(self) -> None:
        assert self.process.stdout
        with self.process.stdout:
            for line in self.process.stdout:
                self.lines.append(line.rstrip())
                self._unread.put(line)
        self._unread.put(None)
