"""Models of a board's optional chips, wired as its board file says."""

from openmbox.boards import Board
from openmbox.sim.wiring import Wiring


class Peripherals:
    """Made once per rig, as `rig.peripherals`. It outlasts resets of the microcontroller."""

    def __init__(self, board: Board, wiring: Wiring) -> None:
        """Attach a model for each optional section that is present."""

    def power_cycle(self) -> None:
        """The supply of the whole board drops and returns."""
