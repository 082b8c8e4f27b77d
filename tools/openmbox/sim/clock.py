"""Simulated time, shared by the firmware and everything around it."""

import heapq
import itertools
from collections.abc import Callable


class VirtualClock:
    """Time moves only in `advance_to`, which runs the events that fall due on the way, in order."""

    def __init__(self) -> None:
        self.time_us: float = 0
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def call_at(self, time_us: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time_us, next(self._order), action))

    def call_later(self, delay_us: float, action: Callable[[], None]) -> None:
        self.call_at(self.time_us + delay_us, action)

    def next_event_us(self) -> float:
        return self._events[0][0] if self._events else float("inf")

    def advance_to(self, time_us: float) -> None:
        events = self._events
        while events and events[0][0] <= time_us:
            due_us, _, action = heapq.heappop(events)
            self.time_us = max(self.time_us, due_us)
            action()
        self.time_us = max(self.time_us, time_us)

    def advance(self, duration_us: float) -> None:
        self.advance_to(self.time_us + duration_us)
