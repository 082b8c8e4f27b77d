"""One run: reach a state, inject the fault, watch, mend, reset, play again, and cycle the power."""

import random
import traceback
from typing import NamedTuple

from host_tests.campaign.faults import ALARMS, FAULTS
from host_tests.campaign.host import Host
from host_tests.campaign.scenario import ORIGIN_PULSES, STROKE_PULSES, Scenario
from host_tests.campaign.witness import Witness
from host_tests.datagrams import HOMING, PLAYING, READY

_POLL_MS = 20
_NOTICE_MS = 250  # the longest that a fault may take to show once its cause has gone
_SETTLE_MS = 200  # from the report of a fault until the rods stand
_DRIVE_WATCHDOG_MS = 500  # a CanReg drive that is cut off while homing runs on for this long
_VERDICT_MS = 24  # from the first unanswered request until a drive is given up
_DEBOUNCE_MS = 10
_WATCH_MS = 150
_RESUMING_MS = 400  # time enough to get going again, for a box that wrongly would
_REFERENCE_PULSES = 100
_IN_USE = ("homing", "ready", "playing", "stopped")

# Two parameters that move nothing here, saved in one write; and one that is written unsaved.
_SAVED_AT, _UNSAVED_AT = 0x078, 0x042
_RECORDS = {*range(0x070, 0x078), *range(0x0C8, 0x0CC), *range(0x0D0, 0x0DC)}


class Outcome(NamedTuple):
    scenario: Scenario
    findings: dict  # empty if the run passed
    reported: int
    catch_up_pulses: float
    false_reference: bool


class Trial:
    def __init__(self, scenario, say=lambda text: None):
        self.scenario = scenario
        self.rng = rng = random.Random(f"trial {scenario.seed}")
        before_wrap_us = rng.randrange(5_000_000)
        self.rig = scenario.build(start_mm=rng.uniform(0, 6), start_ticks_us=2**30 - 1 - before_wrap_us)
        self.witness = Witness(self.rig.plant, scenario)
        self.host = Host(self.rig, scenario.dialect, rng, STROKE_PULSES)
        self.drive = self.rig.plant.drives[scenario.axis]
        self.restart_due = False
        self._say = lambda text: say(f"{self.now_ms:8.1f} ms  {text}")
        self._fault = FAULTS[scenario.fault]
        self._other_axis = (scenario.axis + 1) % scenario.axes
        self._status = self._first = self._first_ms = self._pressed_ms = self._parameters = None
        self._earlier = ()
        self._saved_choices = [[10_000, 10_000]]
        self._busy_until_ms = self._injected_ms = 0
        self._false_reference = False

    @property
    def now_ms(self):
        return self.witness.now_ms

    def run(self):
        try:
            self._reach_state()
            self._inject()
            self._judge_report()
            self._recover()
            self._judge_reference()
            self._judge_parameters()
        except Exception as error:
            self._say(traceback.format_exc())
            self.witness.demand(False, "recovery" if type(error) is TimeoutError else "crash", repr(error))
        for drive in self.rig.plant.drives:
            complaints = getattr(drive, "violations", None)
            self.witness.demand(not complaints, "protocol", f"node {drive.node}: {complaints}")
        self.witness.demand(not self.rig.self_resets, "crash", "the watchdog reset the controller")
        reported = self._first.fault if self._first and not self._earlier else 0
        witness = self.witness
        return Outcome(
            self.scenario, witness.findings, reported, witness.catch_up_pulses, self._false_reference
        )

    # For the faults.

    def press_stop(self):
        self._say("wired stop pressed")
        self._pressed_ms = self.now_ms
        self._busy_until_ms = max(self._busy_until_ms, self.now_ms + _SETTLE_MS + _WATCH_MS)
        self.rig.peripherals.set_inputs(1)

    def new_parameters(self):
        self._saved_choices.append([self.rng.randrange(1, 10_000) for _ in range(2)])
        return self.host.speak.write(1, _SAVED_AT, *self._saved_choices[-1])

    def restart(self, how):
        self._say(f"{how.__name__}, at heights {[round(height) for height in self.rig.heights()]}")
        how()
        self.rig.clock.advance(self.scenario.duration_ms * 1000)
        self._busy_until_ms = self.now_ms + _NOTICE_MS
        self.restart_due = False

    # Before the fault.

    def _reach_state(self):
        rng, host, state = self.rng, self.host, self.scenario.state
        host.riding = state in ("waiting", "homing") and rng.random() < 0.5
        if state == "waiting":
            self.rig.run(rng.uniform(0, 200))
            return
        self._await(lambda status: status.state == HOMING)
        self._parameters = self._read_parameters()
        host.insist(host.speak.write(0, _UNSAVED_AT, 77))
        if state == "homing":
            end_ms = self.now_ms + rng.uniform(0, 900)
            self._await(lambda status: self.now_ms > end_ms or status.state != HOMING)
            return
        self._await(lambda status: status.state in (READY, PLAYING))
        host.insist(self.new_parameters())
        self._await(lambda status: not status.save_pending)
        del self._saved_choices[0]
        host.riding = True
        self.rig.run(rng.uniform(250, 500))
        if state == "ready":
            host.riding = False
            self._await(lambda status: status.state == READY)
        elif state == "stopped":
            host.insist(host.speak.STOP)
            self.rig.run(rng.uniform(0, 120))
        elif state == "halted":
            self.rig.halt()
        elif state != "playing":
            self._fail_another_axis()

    def _fail_another_axis(self):
        drive = self.rig.plant.drives[self._other_axis]
        recovering = self.scenario.state == "recovering"
        if recovering and self.rng.random() < 0.5:  # this keeps the reference, and an alarm does not
            self._allow_gap(one_drive=True)
            drive.unplug()
        else:
            drive.alarm(ALARMS[self.scenario.protocol][1])
        self._await(lambda status: status.fault)
        drive.plug()
        self.rig.run(_POLL_MS)
        self.witness.gap_ms = 0
        if recovering:
            self.rig.run(_SETTLE_MS)
            self.host.insist(self.host.speak.CLEAR_FAULT)
            self._await(lambda status: not status.fault)
            self._first = None
        else:
            self._earlier = (self._first.fault,)
        self.rig.run(self.rng.uniform(0, 250))

    # The fault.

    def _inject(self):
        rig, duration_ms = self.rig, self.scenario.duration_ms
        steps = self._fault.play(self)

        def begin():
            self._say(f"{self.scenario.fault} begins")
            if self._fault.cuts_drives:
                self._allow_gap(self._fault.on_axis)
            next(steps)

        def end():
            self._say(f"{self.scenario.fault} ends")
            if self._fault.cuts_host and duration_ms > 400 and self.scenario.state in ("playing", "stopped"):
                self.witness.demand_still(self._injected_ms + 300, "hold")
            next(steps, None)

        self._injected_ms = self.now_ms + self.rng.uniform(0, 8)
        self._busy_until_ms = self._injected_ms + duration_ms + _NOTICE_MS
        rig.clock.call_at(self._injected_ms * 1000, begin)
        rig.clock.call_at((self._injected_ms + duration_ms) * 1000, end)
        if rig.halted:
            rig.run(self.rng.uniform(10, 2 * duration_ms + 10))
            self._busy_until_ms = max(self._busy_until_ms, self.now_ms + _NOTICE_MS)
            if rig.halted:
                self._say("resumed")
                rig.resume()
        self._await(lambda _: self.now_ms > self._busy_until_ms and not self.restart_due)
        self.witness.gap_ms = 0

    def _allow_gap(self, one_drive):
        """The bounds of docs/troubleshooting.md. One silent drive is missed only when its turn comes."""
        self.witness.gap_ms = _VERDICT_MS + one_drive * self.scenario.poll_round_ms

    def _judge_report(self):
        scenario, fault, first, demand = self.scenario, self._fault, self._first, self.witness.demand
        if self._pressed_ms and scenario.state != "halted":
            self._judge_wired_stop()
        if not first:
            in_use = scenario.state == "playing" if scenario.fault == "jam" else scenario.state in _IN_USE
            demand(not in_use or scenario.duration_ms < fault.certain_after_ms, "cause", "no fault reported")
            return
        text = f"fault {first.fault} on axis {first.axis}"
        demand(first.fault in (self._earlier or fault.causes), "cause", text)
        demand(self._earlier or not fault.on_axis or first.axis == scenario.axis + 1, "cause", text)

        # The cause has gone. No ride, release, homing command or second fault may change anything.
        still_ms = self._first_ms + _SETTLE_MS
        if fault.cuts_drives and scenario.protocol == "canreg" and scenario.state not in _IN_USE[1:]:
            still_ms = max(still_ms, self._injected_ms + min(scenario.duration_ms, _DRIVE_WATCHDOG_MS) + 200)
        self.host.riding = True
        for command in (self.host.speak.RELEASE, self.host.speak.HOME):
            self.host.insist(command)
        if not self._earlier and self.rng.random() < 0.3:
            self.rig.plant.drives[self._other_axis].alarm(ALARMS[scenario.protocol][2])
        end_ms = max(self.now_ms + _RESUMING_MS, still_ms + _WATCH_MS)
        last = self._await(lambda _: self.now_ms > end_ms)
        self.witness.demand_still(still_ms, "latch")
        demand(last[2:4] == first[2:4], "cause", f"{text} became {last.fault} on axis {last.axis}")
        demand(self.host.get("fault_history_1") == first.fault, "cause", f"{text} is not in the history")

    def _judge_wired_stop(self):
        scenario, witness = self.scenario, self.witness
        if scenario.state == "playing":
            braking_ms = scenario.ramp_ms * scenario.speed_rpm / 3000
            took_ms = witness.moved_ms - self._pressed_ms
            most_ms = _DEBOUNCE_MS + braking_ms + 3 * scenario.period_ms
            witness.demand(took_ms <= most_ms, "stop", f"setpoints moved {took_ms:.0f} ms after the stop")
        witness.demand_still(self._pressed_ms + _SETTLE_MS, "stop")
        missed = self.host.get("missed_ticks")
        witness.demand(not missed, "tick", f"{missed} ticks missed")

    # Afterwards.

    def _recover(self):
        host = self.host
        halting = self._first or self._pressed_ms or self.scenario.state == "stopped"
        if halting and self._status.state not in (HOMING, PLAYING) and self.rng.random() < 0.5:
            host.riding = False
            self.rig.run(_POLL_MS)
            self.witness.allow_only_homing(True)
        self.rig.peripherals.set_inputs(0)
        host.insist(host.speak.RELEASE)
        status = self._await_running(reset=self._first)
        # The second alarm shows only now if the drives were not yet in use.
        if status.fault == ALARMS[self.scenario.protocol][2]:
            status = self._await_running(reset=True)
        self.witness.demand(not status.fault, "recovery", f"fault {status.fault} with nothing wrong")
        self.rig.run(100)
        self.witness.allow_only_homing(False)

    def _await_running(self, reset):
        if reset:
            host, under_stop = self.host, self.rng.random() < 0.4
            self._say("reset under a stop" if under_stop else "reset")
            host.insist(host.speak.STOP if under_stop else host.speak.RELEASE)
            host.insist(host.speak.CLEAR_FAULT)
            self._await(lambda status: not status.fault, 1000)
            if under_stop:  # the drives are taken up again, and nothing else
                reset_ms = self.now_ms
                self.rig.run(_RESUMING_MS)
                self.witness.demand_still(reset_ms, "stop")
                host.insist(host.speak.RELEASE)
        return self._await(lambda status: status.state in (READY, PLAYING) or status.fault)

    def _judge_reference(self):
        """The platform goes where it is told, within its travel, measured from the real hard stops."""
        host, axes = self.host, self.scenario.axes
        host.riding = False
        targets = [STROKE_PULSES + 5000] + [self.rng.randrange(-20_000, STROKE_PULSES) for _ in range(5)]
        host.insist(host.speak.STOP)
        host.insist(host.speak.RELEASE)
        self.rig.post(host.speak.play(100, targets))
        sent_ms = self.now_ms
        self._await(lambda _: self.now_ms > max(sent_ms + 200, self.witness.moved_ms + 60))
        for axis, (height, target) in enumerate(zip(self.rig.heights(), targets[:axes], strict=True)):
            error = height - ORIGIN_PULSES - max(0, min(target, STROKE_PULSES))
            if abs(error) > _REFERENCE_PULSES:
                self._false_reference = True
                excused = abs(error - self.witness.false_bottom[axis]) <= _REFERENCE_PULSES
                self.witness.demand(excused, "reference", f"axis {axis + 1} is {error:.0f} pulses off")

    def _judge_parameters(self):
        fault_history = self.host.get("fault_history_1")
        self.rig.power_cycle()
        found, demand = self._read_parameters(), self.witness.demand
        pair = found[_SAVED_AT : _SAVED_AT + 2]
        demand(pair in self._saved_choices, "parameters", f"{pair} is none of {self._saved_choices}")
        demand(found[0x070] == fault_history, "parameters", "the fault history is lost")
        for setting in self.scenario.settings:
            name, value = setting.split("=")
            demand(name == "PA40" or self.host.get(name) == int(value), "parameters", f"{name} is lost")
        for address, word in enumerate(self._parameters or ()):
            changeable = address in _RECORDS or address - _SAVED_AT in (0, 1)
            demand(changeable or found[address] == word, "parameters", f"Fn {address:03X} has changed")

    def _read_parameters(self):
        return [word for first in (0, 256) for word in self.host.insist(self.host.speak.read(1, first, 256))]

    def _await(self, condition, timeout_ms=6000):
        """Poll the status, as long as the box answers, until the condition holds."""
        end_ms = self.now_ms + timeout_ms
        while self.now_ms < end_ms:
            if status := self.host.status():
                self._note(status)
                if condition(status):
                    return status
            self.rig.run(_POLL_MS)
        raise TimeoutError(f"stuck at {self._status}")

    def _note(self, status):
        if status != self._status:
            self._say(f"{status}, heights {[round(height) for height in self.rig.heights()]}")
        if status.fault and not self._first:
            self._first, self._first_ms = status, self.now_ms
        self._status = status
