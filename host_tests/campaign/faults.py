"""The faults. Each is a generator that breaks something, yields, and mends it; both on clock events."""

from collections.abc import Callable
from typing import NamedTuple

# Codes, from the MBOX manual and docs/troubleshooting.md.
SILENT, FOLLOWING_ERROR, RESTARTED, UNPROVEN, HOMING_FAILED = 1401, 2645, 4001, 4004, 4005
BUS_OFF, CAN_CHIP, DRIVE_TIMED_OUT = 4101, 4102, 1301
ALARMS = {"canreg": (2510, 2200, 2630), "cia402": (0x2310, 0x3220, 0x4310)}


FLOOD_GAP_US = 100
_PROOF_RPM = 30
NEVER = float("inf")


class Fault(NamedTuple):
    play: Callable
    causes: tuple = ()  # what the box may report
    certain_after_ms: float = NEVER  # if it lasts this long while the drives are in use, it must
    on_axis: bool = False
    cuts_drives: bool = False
    cuts_host: bool = False


def drive_silent(trial):
    trial.drive.silent = True
    yield
    trial.drive.silent = False
    trial.rig.plant.wire.wake()


def drive_alarm(trial):
    trial.drive.alarm(ALARMS[trial.scenario.protocol][0])
    yield


def drive_restart(trial):
    trial.drive.restart(boot_ms=trial.scenario.duration_ms)
    yield


def jam(trial):
    cylinder, axis, witness = trial.drive.cylinder, trial.scenario.axis, trial.witness
    jammed_us = trial.rig.clock.time_us
    cylinder.jam()
    yield
    speeds = list(getattr(trial.drive, "speed_commands", ()))
    in_force = [speed for speed in speeds if speed.time_us <= jammed_us][-1:]
    if any(speed.rpm < -_PROOF_RPM for speed in in_force + [s for s in speeds if s.time_us > jammed_us]):
        witness.false_bottom[axis] = cylinder.position  # to a search, a jam feels just like the hard stop
    witness.comes_free(axis)
    cylinder.jam(False)


def can_unplugged(trial):
    trial.rig.mcp2515.plugged = False
    yield
    trial.rig.mcp2515.plugged = True
    trial.rig.plant.wire.wake()


def bus_off(trial):
    trial.rig.mcp2515.go_bus_off(trial.scenario.duration_ms * 1000)
    yield


def ethernet_drop(trial):
    trial.rig.lan.plugged = False
    yield
    trial.rig.lan.plugged = True


def chip_reset(name):
    def play(trial):
        getattr(trial.rig, name).spontaneous_reset()
        yield

    return play


def spi_stuck(name):
    def play(trial):
        chip = getattr(trial.rig, name)
        chip.stuck_at = trial.rng.choice((0x00, 0xFF, None))
        chip.absent = chip.stuck_at is None
        yield
        chip.stuck_at, chip.absent = None, False

    return play


def host_dies(trial):
    trial.rig.host.alive = False
    yield
    trial.rig.host.alive = True


def flood(trial):
    """Play frames, the longest reads and rubbish. The wired stop is pressed in the thick of it."""
    rig, rng, host = trial.rig, trial.rng, trial.host
    end_us = rig.clock.time_us + min(max(trial.scenario.duration_ms, 200), 300) * 1000
    kinds = [host.frame(), host.speak.read(1, 0, 256), host.speak.read(0, 0, 64), rng.randbytes(60)]
    payloads = rng.sample(kinds, rng.randint(1, 4))

    def send():
        rig.post(rng.choice(payloads))
        if rig.clock.time_us < end_us:
            rig.clock.call_later(FLOOD_GAP_US, send)

    send()
    rig.clock.call_later(rng.uniform(20_000, 100_000), trial.press_stop)
    yield


def power_cut_in_save(trial):
    """The flash write stalls the loop, so a quiet CAN cable shows that it has begun."""
    rig = trial.rig
    give_up_us = rig.clock.time_us + 600_000
    quiet_us = 2000 * trial.scenario.period_ms

    def watch(busy_us):
        if rig.plant.wire.busy_us == busy_us or rig.clock.time_us > give_up_us:
            rig.clock.call_later(trial.rng.uniform(0, 45_000), lambda: trial.restart(rig.power_cycle))
        else:
            rig.clock.call_later(quiet_us, lambda now=rig.plant.wire.busy_us: watch(now))

    trial.restart_due = True
    rig.post(trial.host.speak.STOP)
    rig.post(trial.new_parameters())
    watch(-1)
    yield


def controller_restart(trial):
    how = trial.rng.choice((trial.rig.reset, trial.rig.power_cycle))
    trial.rig.clock.call_later(0, lambda: trial.restart(how))
    yield


# A CanReg drive that is left running at a speed times out, and a controller that returns reports that.
_AFTER_ABSENCE = (DRIVE_TIMED_OUT,)

FAULTS = {
    "drive silent": Fault(drive_silent, (SILENT,), 200, on_axis=True, cuts_drives=True),
    "drive alarm": Fault(drive_alarm, tuple(codes[0] for codes in ALARMS.values()), 0, on_axis=True),
    "drive restart": Fault(drive_restart, (RESTARTED, SILENT), 0, on_axis=True, cuts_drives=True),
    "jam": Fault(jam, (FOLLOWING_ERROR, UNPROVEN, HOMING_FAILED), 700, on_axis=True),
    "CAN unplugged": Fault(can_unplugged, (SILENT,), 200, cuts_drives=True),
    "CAN bus-off": Fault(bus_off, (BUS_OFF,), 0, cuts_drives=True),
    "MCP2515 reset": Fault(chip_reset("mcp2515"), (CAN_CHIP,), 0, cuts_drives=True),
    "MCP2515 SPI stuck": Fault(spi_stuck("mcp2515"), (CAN_CHIP,), 60, cuts_drives=True),
    "Ethernet drop": Fault(ethernet_drop, cuts_host=True),
    "W5500 reset": Fault(chip_reset("w5500")),
    "W5500 SPI stuck": Fault(spi_stuck("w5500"), cuts_host=True),
    "host dies": Fault(host_dies, cuts_host=True),
    "flood": Fault(flood),
    "power cut in a save": Fault(power_cut_in_save, _AFTER_ABSENCE),
    "controller restart": Fault(controller_restart, _AFTER_ABSENCE),
}
