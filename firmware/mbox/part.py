"""The base of every optional part: I/O, Modbus, the panel, the counters."""


class Part:
    """Added with `Controller.add`. No method may wait or allocate, or run much over 150 us."""

    def sense(self) -> None:
        """Just before each tick is planned. Only for what the tick needs, such as a stop input."""

    def chore(self, elapsed_us: int) -> object:
        """About once a tick, in the loop's spare time. `elapsed_us` is the time since the last call.

        It may return how many microseconds can pass before the next call; see mbox.chores.
        """

    def configure(self) -> None:
        """When the part is added, and after any parameter changes."""

    def make_safe(self) -> None:
        """The loop is about to end: put outputs at their safe values now."""

    def fault(self) -> int:
        """The code of a fault whose cause is present, or 0. Asked when a reset is requested."""
        return 0
