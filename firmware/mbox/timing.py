"""The tick schedule, and the figures that tell an owner how well a board keeps it."""

from mbox.compat import const, ticks_add, ticks_diff

_LOWEST_RATE_HZ = const(50)
_AUTOMATIC_RATES_HZ = (500, 400, 250, 200, 125, 100, 50)
_BUS_SHARE_PERCENT = const(90)
_SECOND_US = const(1_000_000)
_OVERRUN_SECONDS = const(2)
_OVERRUN_MISSED_SHARE = const(10)  # one tick in this many


def rate_fits(rate_hz: int, bits_per_tick: int, bitrate_kbps: int) -> bool:
    """Whether the bus carries this control rate. 0 stands for the automatic choice."""
    if 0 < rate_hz < _LOWEST_RATE_HZ:
        return False
    return (rate_hz or _LOWEST_RATE_HZ) * bits_per_tick <= bitrate_kbps * 10 * _BUS_SHARE_PERCENT


def automatic_rate_hz(board_rate_hz: int, axis_count: int, bits_per_tick: int, bitrate_kbps: int) -> int:
    """A board's default is for up to six axes; more take proportionally longer."""
    highest_hz = board_rate_hz * 6 // max(axis_count, 6)
    for rate_hz in _AUTOMATIC_RATES_HZ:
        if rate_hz <= highest_hz and rate_fits(rate_hz, bits_per_tick, bitrate_kbps):
            return rate_hz
    return _LOWEST_RATE_HZ


class Timing:
    """A tick is planned `lead_us` before its time, so that its first setpoint can leave on the dot."""

    def __init__(self, period_us: int, lead_us: int, bitrate_kbps: int) -> None:
        self.period_us = period_us
        self.lead_us = min(lead_us, period_us // 2)
        self.tick_at_us = 0
        self.missed_ticks = self.late_max_us = self.busy_permille = self.bus_permille = 0
        self.idle_us = 0
        self.window_us = 0
        self._bitrate_kbps = bitrate_kbps
        self._late_us = self._missed = self._overrun_seconds = 0

    def restart(self, now_us: int) -> None:
        self.tick_at_us = ticks_add(now_us, self.period_us)

    def tick_started(self, late_us: int, now_us: int) -> int:
        """Schedule the next tick, and return the time from this one to it."""
        if late_us > self._late_us:
            self._late_us = late_us
        step_us = self.period_us
        # Ticks are skipped, never bunched, and the network always gets a turn before the next.
        behind_us = ticks_diff(now_us, self.tick_at_us) + self.lead_us - step_us
        if behind_us >= 0:
            missed = behind_us // step_us + 1
            self._missed += missed
            self.missed_ticks = (self.missed_ticks + missed) & 0xFFFF
            step_us += missed * step_us
        self.tick_at_us = ticks_add(self.tick_at_us, step_us)
        self.window_us += step_us
        return step_us

    def window_full(self) -> bool:
        return self.window_us >= _SECOND_US

    def close_window(self, bus_bits: int) -> bool:
        """Publish the last second's figures. True if the overrun has lasted."""
        window_ms = self.window_us // 1000
        self.late_max_us = min(self._late_us, 0x7FFF)
        self.busy_permille = max(0, 1000 - self.idle_us // window_ms)
        self.bus_permille = min(bus_bits * 10 // self._bitrate_kbps * 100 // window_ms, 0x7FFF)
        overran = self._missed * _OVERRUN_MISSED_SHARE > self.window_us // self.period_us
        self._overrun_seconds = min(self._overrun_seconds + 1, _OVERRUN_SECONDS) if overran else 0
        self.window_us = self.idle_us = self._late_us = self._missed = 0
        return self.overrunning()

    def overrunning(self) -> bool:
        return self._overrun_seconds >= _OVERRUN_SECONDS
