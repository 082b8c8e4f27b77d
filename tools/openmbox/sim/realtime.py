"""The simulator's clocks: simulated time held to the wall clock, or the wall clock itself."""

import time
from collections.abc import Callable

from mbox.compat import TICKS_MASK
from openmbox.sim.clock import VirtualClock
from openmbox.sim.rig import SimulatedClock
from openmbox.sim.udp import UdpNetwork

_LONGEST_CATCH_UP_US = 250_000
_ADAPTER_POLL_US = 200


class PacedClock(SimulatedClock):
    """The platform lives in simulated time, so a busy PC makes the simulator late but never faults it."""

    def __init__(self, clock: VirtualClock, can_pending: Callable[[], bool], network: UdpNetwork) -> None:
        super().__init__(clock, can_pending)
        self._network = network
        self._epoch_us = time.perf_counter() * 1e6 - clock.time_us

    def idle(self, duration_us: int) -> None:
        end_us = int(self.clock.time_us) + duration_us
        if not self.run_events(end_us):
            return
        self._epoch_us += max(self._wall_us() - end_us - _LONGEST_CATCH_UP_US, 0)
        if self._network.wait((end_us - self._wall_us()) / 1e6):
            # Always some way on, or a waiting datagram would hold time still just before a tick.
            end_us = min(end_us, max(int(self._wall_us()), int(self.clock.time_us) + 20))
        self.clock.advance_to(end_us)

    def _wall_us(self) -> float:
        return time.perf_counter() * 1e6 - self._epoch_us


class WallClock:
    """Implements mbox.ports.Clock for real drives."""

    def __init__(self, network: UdpNetwork) -> None:
        self._network = network

    def now_us(self) -> int:
        return time.perf_counter_ns() // 1000 & TICKS_MASK

    def idle(self, duration_us: int) -> None:
        self._network.wait(min(duration_us, _ADAPTER_POLL_US) / 1e6)
