"""Real MicroPython on an emulated RP2040 at 125 MHz.

    pico = Rp2040(compile_firmware("armv6m"))
    pico.wiring.attach_spi(0, model, cs=17)
    pico.exec("import mbox; print(mbox.VERSION)")

Runs repeat exactly. Times are lower bounds, since misses of the flash cache are not modelled.
"""

import functools
from collections.abc import Callable, Mapping

from openmbox.deploy import uf2
from openmbox.deploy.littlefs_image import pack_files, unpack_files
from openmbox.errors import OpenmboxError
from openmbox.sim.rp2040_image import micropython_uf2
from openmbox.sim.rp2040_machine import EmulatedChip
from openmbox.sim.wiring import Wiring

_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
_END_OF_TEXT = b"\x04"
_POLL_US = 1000


class GuestError(OpenmboxError):
    """Code on the emulated board raised an exception, or did not finish."""


@functools.cache
def _micropython() -> uf2.MicroPythonImage:
    return uf2.read_micropython(micropython_uf2().read_bytes())


class Rp2040:
    """Time on `clock` passes only in `run`, `run_until` and `exec`; its events fire on the way."""

    def __init__(
        self, files: Mapping[str, bytes] | None = None, wiring: Wiring | None = None, flash: bytes = b""
    ) -> None:
        """Starts from MicroPython with `files` in its file system, or from a whole `flash` image."""
        self.wiring = wiring or Wiring()
        self.clock = self.wiring.clock
        self.console = bytearray()  # what the board has printed; the reader may clear it
        self.self_resets = 0  # by the watchdog or machine.reset()
        if not flash:
            image = _micropython()
            flash = image.program.ljust(image.files_offset, b"\xff") + pack_files(
                files or {}, image.files_bytes
            )
        self._power_up(flash)

    @property
    def idle_us(self) -> float:
        """The time since the last reset that the firmware has spent in its idle wait."""
        return self._chip.idle_us

    @property
    def unread_keys(self) -> int:
        return len(self._chip.typed)

    def files(self) -> dict[str, bytes]:
        return unpack_files(self._chip.flash[_micropython().files_offset :])

    def reset(self) -> None:
        """Cut the power and restore it. Flash keeps its content. A clock event may call this."""
        self._chip.cut_power()
        self.wiring.release_outputs()
        self._power_up(self._chip.flash)

    def set_timer_us(self, time_us: float) -> None:
        """Set what time.ticks_us() counts from, to reach its wrap without the wait. Call it before `run`."""
        self._chip.set_timer_us(time_us)

    def run(self, duration_us: float) -> None:
        end_us = self.clock.time_us + duration_us
        while True:
            chip = self._chip
            chip.run_to(end_us)
            if chip.reset_requested:
                self.self_resets += 1
                self.reset()
                self._chip.inherit_watchdog(chip)
            if self._chip is chip:
                return

    def run_until(self, condition: Callable[[], object], timeout_us: float) -> bool:
        """Whether the condition came true in time. It is checked every emulated millisecond."""
        end_us = self.clock.time_us + timeout_us
        while not condition():
            if self.clock.time_us >= end_us:
                return False
            self.run(_POLL_US)
        return True

    def type(self, keys: bytes) -> None:
        """Send to the USB console."""
        self._in_raw_repl = False
        self._chip.typed.extend(keys)

    def exec(self, source: str, timeout_us: float = 30e6) -> str:
        """Run source at the raw REPL and return what it prints. A running program gets Ctrl-C first."""
        if not self._in_raw_repl:
            self._ask(b"\r\x03\r\x01", lambda answer: answer.endswith(_RAW_PROMPT), timeout_us)
        answer = self._ask(
            source.encode() + _END_OF_TEXT,
            lambda answer: answer.endswith(b"\x04>") and answer.count(_END_OF_TEXT) >= 2,
            timeout_us,
        )
        self._in_raw_repl = True
        text = answer[len("OK") :].decode(errors="replace").replace("\r", "")
        printed, traceback, _ = text.rsplit("\x04", 2)
        if traceback:
            raise GuestError(printed + traceback)
        return printed

    def _ask(self, keys: bytes, is_whole: Callable[[bytearray], bool], timeout_us: float) -> bytes:
        start = len(self.console)
        self.type(keys)
        if not self.run_until(lambda: is_whole(self.console[start:]), timeout_us):
            raise GuestError(f"the board did not answer in time; it printed {bytes(self.console[start:])!r}")
        return bytes(self.console[start:])

    def _power_up(self, flash: bytes) -> None:
        self._in_raw_repl = False
        self._chip = EmulatedChip(flash, self.wiring, self.console.extend)
