"""A CiA 402 servo drive. It shares no constant with the firmware, and where drives differ it is the worst."""

import canopen
from canopen.profiles.p402 import State402

from openmbox.sim.canopen_device import BAD_VALUE, CanopenDevice
from openmbox.sim.cia402_objects import CIA402_VARIANTS, Cia402Variant
from openmbox.sim.cylinder import PULSES_PER_TURN, STROKE_PULSES, Cylinder
from openmbox.sim.drive import signed
from openmbox.sim.wire import CanWire

__all__ = ["CIA402_VARIANTS", "Cia402Drive", "Cia402Variant"]

_DISABLED, _READY, _SWITCHED_ON = "SWITCH ON DISABLED", "READY TO SWITCH ON", "SWITCHED ON"
_ENABLED, _QUICK_STOP, _FAULT = "OPERATION ENABLED", "QUICK STOP ACTIVE", "FAULT"

_HOMING, _INTERPOLATED, _CYCLIC = 6, 7, 8
_TARGETS = {_INTERPOLATED: 0x60C1, _CYCLIC: 0x607A}
_RUN, _RESET, _HALT = 1 << 4, 1 << 7, 1 << 8
_REMOTE, _REACHED, _ACTIVE, _HOMING_ERROR = 1 << 9, 1 << 10, 1 << 12, 1 << 13
_SEARCH_SENSES = {17: -1, 18: 1}
_HERE = (35, 37)
_HEARTBEAT_ERROR = 0x8130
_SEARCH_STEP_US = 4000
_NEAR_PULSES = 100


def _command(word: int) -> int:
    """A controlword without the bits that do not matter to its command."""
    if not word & 2:
        return State402.CW_DISABLE_VOLTAGE
    if not word & 4:
        return State402.CW_QUICK_STOP
    return word & 0xF if word & 1 else State402.CW_SHUTDOWN


_NEXT_STATE = {
    (before, command): after
    for (before, after), command in State402.TRANSITIONTABLE.items()
    if before in (_DISABLED, _READY, _SWITCHED_ON, _ENABLED, _QUICK_STOP)
} | {(state, State402.CW_QUICK_STOP): _DISABLED for state in (_READY, _SWITCHED_ON)}


class Cia402Drive(CanopenDevice):
    """Homing methods 17 and 18 search in the motor's negative and positive sense; 35 and 37 stay.

    A search downwards ends at the cylinder's limit switch or, if it has none, at its hard stop.
    """

    def __init__(
        self,
        wire: CanWire,
        node: int,
        cylinder: Cylinder,
        counts_per_turn: int = PULSES_PER_TURN,
        variant: Cia402Variant = CIA402_VARIANTS["default"],
    ) -> None:
        self._counts_per_pulse = counts_per_turn / PULSES_PER_TURN
        self.stuck_alarm = False  # true: a fault reset does nothing
        self._search_run = 0
        super().__init__(wire, node, cylinder, variant)

    def power_up(self) -> None:
        self.mode = self.fault_code = self._control = 0
        self._homing_bits = _REACHED
        self._targets = dict.fromkeys(_TARGETS.values(), 0)
        self._period_s = 0.001
        self._enter(_DISABLED)

    def alarm(self, code: int = 0x2310) -> None:
        self.fault_code = code
        self._enter(_FAULT)
        self.emergency(code)

    def set_encoder(self, count: int | None = None) -> None:
        if count is None:
            count = self._random.getrandbits(32)
        self._encoder_offset = count - self._counts(self.cylinder.position)

    def count_at(self, position: float) -> int:
        return signed(self._encoder_offset + self._counts(position), 32)

    def position_at(self, count: int) -> float:  # type: ignore[override]
        here = self._counts(self.cylinder.reference if self.cylinder.powered else self.cylinder.position)
        there = here + signed(count - self._encoder_offset - here, 32)
        return there / self._counts_per_pulse * self.cylinder.direction

    def live_value(self, index: int) -> int | None:
        cylinder = self.cylinder
        match index:
            case 0x6041:
                return State402.SW_MASK[self.state][1] | _REMOTE | self._mode_bits()
            case 0x6064:
                return self.count_at(cylinder.position)
            case 0x6061:
                return self.mode
            case 0x606C:
                return max(-(2**31), min(2**31 - 1, self._counts(cylinder.speed)))
            case 0x6077:
                return round(cylinder.load_permille) * cylinder.direction
            case 0x603F:
                return self.fault_code
        return None

    def written(self, index: int, value: int) -> None:
        if index == 0x6040:
            self._obey(value)
        elif index in self._targets:
            self._targets[index] = value
        elif index == 0x6060:
            if value not in self.variant.modes:
                raise canopen.SdoAbortedError(BAD_VALUE)
            self._change_mode(value)
        elif index == 0x6098 and value not in _SEARCH_SENSES and value not in _HERE:
            raise canopen.SdoAbortedError(BAD_VALUE)

    def synced(self, values: dict[int, int]) -> None:
        control = values.pop(0x6040, None)
        for index, value in values.items():
            self.written(index, value)
        if control is not None and (control != self._control or self.state != _ENABLED):
            self._obey(control)
        if _TARGETS.get(self.mode) in values:
            self._follow()

    def master_lost(self) -> None:
        reaction = self.value(0x6007, default=1)
        if self.state != _ENABLED or reaction == 0:
            self.emergency(_HEARTBEAT_ERROR)
        elif reaction == 1:
            self.alarm(_HEARTBEAT_ERROR)
        else:
            self.fault_code = _HEARTBEAT_ERROR
            self._enter(_QUICK_STOP if reaction == 3 else _DISABLED)
            self.emergency(_HEARTBEAT_ERROR)

    def _counts(self, pulses: float) -> int:
        return round(pulses * self._counts_per_pulse) * self.cylinder.direction

    def _following(self) -> bool:
        running = self.mode == _CYCLIC or (self.mode == _INTERPOLATED and self._control & _RUN != 0)
        return running and self.state == _ENABLED

    def _mode_bits(self) -> int:
        if self.mode == _HOMING:
            return self._homing_bits
        return _ACTIVE if self._following() else 0

    def _obey(self, word: int) -> None:
        rose = word & ~self._control
        was_following = self._following()
        self._control = word
        if self.state == _FAULT:
            if rose & _RESET and not self.stuck_alarm:
                self.fault_code = 0
                self._enter(_DISABLED)
                self.emergency(0)
            return
        state = _NEXT_STATE.get((self.state, _command(word)), self.state)
        if state == _ENABLED and self.state == _QUICK_STOP and not self.variant.resumes_from_quick_stop:
            return
        if state != self.state:
            if state == _ENABLED:
                self.fault_code = 0
                self._check_targets("enabled")
            self._enter(state)
        if self.mode == _HOMING and self.state == _ENABLED:
            if word & _HALT or not word & _RUN:
                self._stop_search()
            elif rose & _RUN:
                self._start_search()
        elif self._following() and not was_following:
            self._follow()

    def _enter(self, state: str) -> None:
        if state == _QUICK_STOP and self.value(0x605A, default=2) < 5:
            state = _DISABLED
        self.state = state
        self._stop_search()
        cylinder = self.cylinder
        if state == _QUICK_STOP:
            cylinder.move_to(cylinder.reference, 0)
        elif state == _ENABLED:
            cylinder.hold()
        else:
            cylinder.release()

    def _change_mode(self, mode: int) -> None:
        if mode == self.mode:
            return
        self._stop_search()
        self.mode = mode
        self._period_s = self.value(0x60C2, 1) * 10.0 ** self.value(0x60C2, 2)
        if self.state != _ENABLED:
            return
        self.cylinder.hold()
        if self._control & _RUN:
            self.violations.append(f"mode {mode} set with bit 4 of the controlword on")
            if mode == _HOMING:
                self._start_search()
        if mode in _TARGETS:
            self._check_targets(f"mode {mode} set")
            self._follow()

    def _check_targets(self, event: str) -> None:
        targets = [self._targets[_TARGETS[self.mode]]] if self.mode in _TARGETS else self._targets.values()
        gap = min(abs(self.position_at(target) - self.cylinder.position) for target in targets)
        if gap > _NEAR_PULSES and not self.cylinder.sink_speed:
            self.violations.append(f"{event} with the target {gap:.0f} pulses away")

    def _follow(self) -> None:
        """Go to the target within one interpolation period, however far away it is."""
        if self._following():
            position = self.position_at(self._targets[_TARGETS[self.mode]])
            self.record(position)
            self.cylinder.move_to(position, abs(position - self.cylinder.reference) / self._period_s)

    def _start_search(self) -> None:
        cylinder = self.cylinder
        method = self.value(0x6098)
        speed = self.value(0x6099, 1) * self.variant.speed_unit / self._counts_per_pulse
        if method not in _HERE and not (method and speed):
            self._homing_bits = _HOMING_ERROR | _REACHED
            return
        if method in _HERE:
            reference = cylinder.position
        else:
            sense = _SEARCH_SENSES[method] * cylinder.direction
            switch = STROKE_PULSES if sense > 0 else cylinder.limit_switch or 0
            reference = sense * float("inf") if cylinder.rotary else switch
            cylinder.move_to(reference, speed)
        self._homing_bits = 0
        self._search_run += 1
        self._search(self._search_run, reference)

    def _search(self, run: int, reference: float) -> None:
        if run != self._search_run:
            return
        if abs(self.cylinder.position - reference) < 0.1:
            self.set_encoder(0)
            self._homing_bits = _ACTIVE | _REACHED
        else:
            self.clock.call_later(_SEARCH_STEP_US, lambda: self._search(run, reference))

    def _stop_search(self) -> None:
        self._search_run += 1
        if not self._homing_bits:
            self._homing_bits = _REACHED
            self.cylinder.hold()
