"""The CanReg master on a simulated plant, with the controller's timing and nothing else of it."""

from dataclasses import replace

from mbox.servo import drives as phases
from mbox.servo.canreg import CanRegDrives
from mbox.settings import MAX_AXES, Settings
from openmbox.sim.can_port import virtual_port
from openmbox.sim.clock import VirtualClock
from openmbox.sim.hs_variant import VARIANTS
from openmbox.sim.plant import Plant

ORIGIN = 50_000
LEAD_US = 600
PER_AXIS = {
    "speed_limit_rpm": 3000,
    "acceleration_rpm_per_s": 60_000,
    "homing_load_permille": 500,
    "homing_method": 0,
    "homing_input": 0,
    "origin_pulses": ORIGIN,
}
SHARED = {
    "homing_speed_rpm": 100,
    "homing_tolerance_pulses": 500,
    "homing_travel_pulses": 2_000_000,
    "homing_travel_up_pulses": 2_000_000,
    "following_error_pulses": 10_000,
    "following_lag_ms": 60,
}


def make_settings(axes=6, rate_hz=250, bitrate_kbps=500, nodes=None, **changes):
    settings = Settings()
    settings.axis_count, settings.bitrate_kbps = axes, bitrate_kbps
    settings.rate_hz, settings.period_us = rate_hz, 1_000_000 // rate_hz
    for axis, node in enumerate(nodes or range(1, axes + 1)):
        settings.node[axis] = node
    for name, value in (PER_AXIS | SHARED | changes).items():
        if name in PER_AXIS:
            for axis in range(MAX_AXES):
                getattr(settings, name)[axis] = value
        else:
            assert hasattr(settings, name)
            setattr(settings, name, value)
    return settings


class Bench:
    def __init__(self, variant="default", start_mm=1, switches=None, **changes):
        variant = replace(VARIANTS[variant], **switches or {})
        needs_mode_6 = 4 not in variant.position_modes or variant.mode_4_argument == "rpm"
        self.settings = settings = make_settings(**{"canreg_speed_argument": needs_mode_6} | changes)
        self.axes = range(settings.axis_count)
        self.clock = VirtualClock()
        self.plant = Plant(
            self.clock,
            settings.axis_count,
            settings.bitrate_kbps * 1000,
            variant,
            start_mm,
            list(settings.node),
            settings.reversed_axes,
            settings.rotary_axes,
        )
        self.frames = []
        self.plant.wire.taps.append(self.frames.append)
        self.port = virtual_port(self.plant.wire)
        self.port.open(settings.bitrate_kbps)
        self.drives = CanRegDrives(self.port, settings)
        self.speed = 0  # of every setpoint while following, in pulses a millisecond
        self.each_tick = lambda: None

    @property
    def now_ms(self):
        return self.clock.time_us / 1000

    @property
    def positions(self):
        return [cylinder.position for cylinder in self.plant.cylinders]

    def tick(self):
        drives = self.drives
        self.each_tick()
        if drives.phase == phases.FOLLOWING:
            for axis in self.axes:
                drives.setpoint[axis] += self.speed * self.settings.period_us // 1000
        drives.tick()
        self._serve(LEAD_US, listen=False)
        self.port.start_tick()
        self._serve(self.settings.period_us - LEAD_US, listen=True)

    def _serve(self, duration_us, listen):
        clock, port = self.clock, self.port
        end_us = clock.time_us + duration_us
        while clock.time_us < end_us:
            clock.advance_to(min(end_us, clock.next_event_us()))
            while port.pending():
                port.pump()
                if listen and port.inbox.tail != port.inbox.released:
                    self.drives.listen()

    def run(self, milliseconds):
        end_ms = self.now_ms + milliseconds
        while self.now_ms < end_ms:
            self.tick()

    def until(self, condition, limit_ms=10_000):
        """Run until the condition holds, and return how many milliseconds that took."""
        start_ms = self.now_ms
        while not condition():
            assert self.now_ms - start_ms < limit_ms, self.state()
            self.tick()
        return self.now_ms - start_ms

    def state(self):
        drives = self.drives
        return f"phase {drives.phase}, step {drives.homing_step}, fault {self.fault()}, at {self.positions}"

    def fault(self):
        return self.drives.fault, self.drives.fault_axis

    def wait_for_fault(self, limit_ms=3000):
        return self.until(lambda: self.drives.fault, limit_ms)

    def connect(self):
        self.drives.connect()
        self.until(lambda: self.drives.phase != phases.CONNECTING)
        return self

    def try_homing(self):
        self.drives.start_homing()
        self.until(lambda: self.drives.phase != phases.HOMING)
        return self

    def home(self):
        self.connect().try_homing()
        assert (self.drives.phase, self.drives.fault) == (phases.FOLLOWING, 0), self.state()
        return self

    def rise(self, speed=100, milliseconds=100):
        """Go up at a steady speed, and leave the setpoints moving."""
        self.speed = speed
        self.run(milliseconds)
        return self

    def rest(self, milliseconds=100):
        self.speed = 0
        self.run(milliseconds)
        return self

    def requests(self, function):
        return [frame for frame in self.frames if frame.data[0] == 0 and frame.data[1] == function]
