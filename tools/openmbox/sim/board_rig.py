"""The board rig: the deployed files on an emulated RP2040, against the chip models."""

from openmbox.deploy.payload import board_files
from openmbox.errors import OpenmboxError
from openmbox.sim.bench import Bench
from openmbox.sim.rp2040 import Rp2040


class BoardRig(Bench):
    """`mcu` is the emulator: `mcu.exec` halts the firmware and runs source at its REPL."""

    def _install(self, files: dict[str, bytes], start_ticks_us: int) -> None:
        if self.board.mcu.platform != "rp2":
            raise OpenmboxError(f"only RP2040 boards can be emulated, and {self.board.name} is not one")
        self.mcu = Rp2040(board_files(self.board) | files, self.wiring)
        self.mcu.set_timer_us(start_ticks_us)

    def run(self, duration_ms: float) -> None:
        self.mcu.run(duration_ms * 1000)

    def reset(self) -> None:
        self.mcu.reset()

    def files(self) -> dict[str, bytes]:
        return self.mcu.files()

    def printed(self) -> str:
        return self.mcu.console.decode(errors="replace").replace("\r", "")

    def interrupt(self) -> None:
        self.mcu.type(b"\x03")
