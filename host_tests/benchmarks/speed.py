"""Speed of the deployed files on the emulated RP2040, with every I/O part fitted. Runs repeat exactly."""

import math
import re
import struct
from itertools import pairwise

from host_tests import datagrams as mbox
from host_tests.benchmarks.profile import Profiler
from host_tests.imax import datagrams as imax
from openmbox import bundle
from openmbox.boards import parse_board
from openmbox.sim.board_rig import BoardRig
from openmbox.sim.wire import frame_bits

SHORT_HOMING = ("Fn00C=1000", "Fn00D=20")
_FRAME_MS = 10.013  # not a whole number of ticks, so that frames arrive at every phase
_WARM_UP_MS = 250
_NOT_ON_AN_IMAX = ("dac", "adc", "modbus")  # with them, twelve axes in that dialect do not fit this heap
_RAM = 0x20000000
_REPORT_HEAP = b"runner.run()\nimport gc; gc.collect(); print('free heap:', gc.mem_free())\n"
_COUNT_ALLOCATION = """
import gc, time
def spin(step, duration_ms):
    start = time.ticks_ms()
    while time.ticks_diff(time.ticks_ms(), start) < duration_ms:
        step()
controller = runner.controller
controller.resume()
step = controller.step_or_idle
while controller.supervisor.state != 3:
    step()
gc.collect(); gc.disable(); before = gc.mem_alloc()
spin(step, 400)
print(gc.mem_alloc() - before, controller.supervisor.state)
"""


class FullBoard(BoardRig):
    """Its main.py has one more line, which prints the free heap before the REPL's console is loaded."""

    def __init__(self, *settings, without=(), **options):
        text = (bundle.BOARDS / "w5500-evb-pico" / "full.toml").read_text()
        for section in without:
            text = re.sub(rf"\[{section}\][^\[]*", "", text)
        super().__init__(parse_board(text), *settings, **options)

    def _install(self, files, start_ticks_us):
        main = bundle.MAIN_PY.read_bytes().replace(b"runner.run()\n", _REPORT_HEAP)
        super()._install(files | {"main.py": main}, start_ticks_us)

    def halt_for_free_heap(self):
        self.interrupt()
        self.run_until(lambda: re.search(r"free heap: \d+\n", self.printed()))
        return int(re.search(r"free heap: (\d+)", self.printed())[1])


class Run:
    """A homed board, watched from outside: on the CAN wire, at the W5500 and on the chip-select pins."""

    def __init__(self, *settings, profile=False):
        self._dialect = imax if "dialect=1" in settings else mbox
        without = _NOT_ON_AN_IMAX if self._dialect is imax else ()
        self.rig = rig = FullBoard(*SHORT_HOMING, *settings, without=without, start_mm=0.1)
        rig.run_until(lambda: "is running" in rig.printed(), timeout_ms=3000, step_ms=50)
        self.free_heap_bytes = rig.halt_for_free_heap()
        self._schedule_at = int(
            rig.mcu.exec("import uctypes; print(uctypes.addressof(runner.controller.timing.state))")
        )
        self.profiler = Profiler(rig) if profile else None
        rig.mcu.type(b"runner.run()\x04")
        rig.home()
        self.rate_hz, self.axes = rig.get("active_rate"), rig.get("active_axes")
        self._setpoints, self._arrivals_us, self._sends_us, self._selections = [], [], [], 0
        rig.plant.wire.taps.append(self._note_frame)
        rig.lan.arrival_taps.append(lambda datagram: self._arrivals_us.append(rig.clock.time_us))
        rig.lan.send_taps.append(lambda datagram: self._sends_us.append(rig.clock.time_us))
        for section in rig.board.data.values():
            for key in ("cs", "select", "latch"):
                if isinstance(section, dict) and key in section:
                    rig.wiring.watch(section[key], self._note_selection)

    def stream(self, duration_ms):
        """A 1 Hz sine at 100 Hz. The DACs change in every frame, the outputs in every tenth."""
        rig, period_us = self.rig, 1_000_000 // self.rate_hz
        before = self._losses()
        self._post(
            _WARM_UP_MS + duration_ms, lambda index: round(50000 * (1 - math.cos(math.tau * index / 100)))
        )
        rig.run(_WARM_UP_MS)
        first_arrival, first_setpoint = len(self._arrivals_us), len(self._setpoints)
        idle_us, selections = rig.mcu.idle_us, self._selections
        (tick_at_us,) = struct.unpack_from("<i", rig.mcu._chip._mcu.sram, self._schedule_at - _RAM)
        if self.profiler:
            self.profiler.sample_for(duration_ms)
        rig.run(duration_ms)
        busy_fraction = 1 - (rig.mcu.idle_us - idle_us) / (duration_ms * 1000)
        setpoints = self._setpoints[first_setpoint:]
        spi_calls = (self._selections - selections) / (duration_ms * 1000 / period_us)
        rig.run(15)
        pairs = list(zip(self._arrivals_us, self._sends_us, strict=True))[first_arrival:]
        replies_us = sorted(sent_us - arrived_us for arrived_us, sent_us in pairs)
        missed_ticks, lost_frames = (after - then for after, then in zip(self._losses(), before, strict=True))
        lateness_us = [(time_us - tick_at_us) % period_us for time_us, _ in setpoints]
        return {
            "axes": self.axes,
            "rate_hz": self.rate_hz,
            "reply_us_p99": round(replies_us[math.ceil(0.99 * len(replies_us)) - 1]),
            "reply_us_median": round(replies_us[len(replies_us) // 2]),
            "tick_jitter_us_max": round(max(lateness_us, default=period_us)),
            "busy_fraction": round(busy_fraction, 3),
            "spi_calls_per_tick": round(spi_calls, 1),
            "missed_ticks": missed_ticks,
            "lost_can_frames": lost_frames,
            "fault": rig.get("fault"),
            "free_heap_bytes": self.free_heap_bytes,
        }

    def stop_us_max(self, trials):
        """Each stop comes at another phase of the tick, while the platform gathers speed towards a stream."""
        rig, period_us, worst_us = self.rig, 1_000_000 // self.rate_hz, 0
        for trial in range(trials):
            rig.send(self._dialect.STOP)
            rig.run(20 if trial else 80)
            rig.send(self._dialect.RELEASE)
            self._post(50, lambda index: 700_000)
            rig.run(50)
            stop_us = self._setpoints[-1][0] + period_us * (1 + trial / trials)
            rig.post(self._dialect.STOP, stop_us / 1000)
            rig.run(4 * period_us / 1000)
            speeds = [(now[0], now[1] - then[1]) for then, now in pairwise(self._setpoints[-8:])]
            braking_us = next(now[0] for then, now in pairwise(speeds) if now[1] < then[1])
            assert braking_us > stop_us
            worst_us = max(worst_us, braking_us - stop_us)
        return round(worst_us)

    def alloc_bytes_per_tick(self):
        """With the heap unlocked and the collector off. It ends the run."""
        self.rig.send(self._dialect.RELEASE)
        self.rig.mcu.exec("pass")
        self._post(2500, lambda index: 100 * index)
        allocated, state = map(int, self.rig.mcu.exec(_COUNT_ALLOCATION).split()[-2:])
        assert state == mbox.PLAYING
        return allocated / (0.4 * self.rate_hz)

    def _post(self, duration_ms, curve):
        start_ms = self.rig.clock.time_us / 1000
        for index in range(int(duration_ms / _FRAME_MS)):
            if self._dialect is imax:
                frame = imax.play(10, [curve(index)] * self.axes, port=index // 10)
            else:
                targets = [curve(index)] * (3 if self.axes <= 3 else 6 if self.axes <= 6 else 10)
                frame = mbox.play(10, targets, effects=(index // 10, index * 20 % 10000, index * 30 % 10000))
            self.rig.post(frame, start_ms + _FRAME_MS * index)

    def _losses(self):
        missed_ticks, *_, overflows, aborted = mbox.words(
            *self.rig.send(self._dialect.read(0, 0x85, 8), 50, 50001)
        )
        return missed_ticks, overflows + aborted

    def _note_frame(self, frame):
        """The first axis's setpoint, timed from its first bit."""
        canreg = frame.arbitration_id == 0x101 and frame.data[1] == 0x5A
        if canreg or frame.arbitration_id == 0x201:
            began_us = frame.timestamp * 1e6 - frame_bits(frame.dlc) * 1e6 / self.rig.plant.wire.bitrate
            count = int.from_bytes(frame.data[-4:], "big" if canreg else "little", signed=True)
            self._setpoints.append((began_us, count))

    def _note_selection(self, level):
        self._selections += level is False
