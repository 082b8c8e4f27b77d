"""The control rate, and the figures that tell an owner how well a board keeps it."""

from mbox.compat import const, ints

LOWEST_RATE_HZ = const(50)
_BUS_SHARE_PERCENT = const(90)
_LONGEST_LEAD_US = const(2500)
_OVERRUN_SECONDS = const(2)
_OVERRUN_MISSED_SHARE = const(10)  # one tick in this many

# Words of Timing.state.
TICK_AT_US = const(0)
PERIOD_US = const(1)
LEAD_US = const(2)  # how long before its time a tick is planned
LATE_US = const(3)  # the most in this window
IDLE_US = const(4)
WINDOW_US = const(5)


def rate_fits(rate_hz: int, bits_per_tick: int, bitrate_kbps: int) -> bool:
    """Whether the bus carries this control rate. 0 stands for the automatic choice."""
    if 0 < rate_hz < LOWEST_RATE_HZ:
        return False
    return (rate_hz or LOWEST_RATE_HZ) * bits_per_tick <= bitrate_kbps * 10 * _BUS_SHARE_PERCENT


class Timing:
    """The loop keeps `state`. The other attributes are the figures of the last whole second."""

    def __init__(self, period_us: int, lead_us: int, bitrate_kbps: int) -> None:
        self.state = state = ints(WINDOW_US + 1)
        state[PERIOD_US] = period_us
        state[LEAD_US] = min(max(lead_us, period_us // 4), period_us // 2, _LONGEST_LEAD_US)
        self.missed_ticks = self.late_max_us = self.busy_permille = self.bus_permille = 0
        self._bitrate_kbps = bitrate_kbps
        self._missed = self._overrun_seconds = 0

    def skip_us(self, behind_us: int) -> int:
        """Count the ticks that a loop this far behind misses, and return their time."""
        period_us = self.state[PERIOD_US]
        missed = behind_us // period_us + 1
        self._missed += missed
        self.missed_ticks = (self.missed_ticks + missed) & 0xFFFF
        return missed * period_us

    def close_window(self, bus_bits: int) -> None:
        state = self.state
        window_ms = state[WINDOW_US] // 1000
        self.late_max_us = min(state[LATE_US], 0x7FFF)
        self.busy_permille = max(0, 1000 - state[IDLE_US] // window_ms)
        self.bus_permille = min(bus_bits * 10 // self._bitrate_kbps * 100 // window_ms, 0x7FFF)
        overran = self._missed * _OVERRUN_MISSED_SHARE > state[WINDOW_US] // state[PERIOD_US]
        self._overrun_seconds = min(self._overrun_seconds + 1, _OVERRUN_SECONDS) if overran else 0
        state[WINDOW_US] = state[IDLE_US] = state[LATE_US] = self._missed = 0

    def overrunning(self) -> bool:
        return self._overrun_seconds >= _OVERRUN_SECONDS
