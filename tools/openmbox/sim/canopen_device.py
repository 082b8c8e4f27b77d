"""The CiA 301 half of a simulated drive: a `canopen` LocalNode on the simulated cable and clock.

The package decodes NMT, SDO and the PDO maps, and encodes the replies, heartbeats and emergencies.
What it leaves to an application is here: SYNC, the heartbeat consumer, and the rules on PDO set-up.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import can
import canopen

from openmbox.sim.cia402_objects import Cia402Variant, make_dictionary
from openmbox.sim.cylinder import Cylinder
from openmbox.sim.drive import SimulatedDrive
from openmbox.sim.wire import CanWire

BAD_VALUE = 0x06090030
_WRONG_STATE = 0x08000022
_NOT_MAPPABLE = 0x06040041
_INVALID = 1 << 31
_SYNC = 0x080
_MAILBOXES = 4
_SYNC_LENGTH_ERROR, _PDO_LENGTH_ERROR = 0x8240, 0x8210


class _Timer:
    """Stands in for the thread behind a periodic message."""

    def __init__(self, device: "CanopenDevice", can_id: int, data: bytes, period_s: float) -> None:
        self._device = device
        self._can_id = can_id
        self._data: bytes | None = data
        self._period_us = period_s * 1e6 * (1 + device.variant.clock_error * device.node / 127)
        device.clock.call_later(self._period_us, self._fire)

    def _fire(self) -> None:
        if self._data is not None:
            self._device.send(self._can_id, self._data)
            self._device.clock.call_later(self._period_us, self._fire)

    def update(self, data: bytes) -> None:
        self._data = data

    def stop(self) -> None:
        self._data = None


class _Network(canopen.Network):  # type: ignore[misc]
    def __init__(self, device: "CanopenDevice") -> None:
        super().__init__()
        self._device = device

    def send_message(self, can_id: int, data: bytes, remote: bool = False) -> None:
        device = self._device
        if can_id == 0x580 + device.node:
            device.clock.call_later(device.variant.reply_delay_us, lambda: device.send(can_id, data))
        else:
            device.send(can_id, data)

    def send_periodic(self, can_id: int, data: bytes, period: float, remote: bool = False) -> Any:
        return _Timer(self._device, can_id, data, period)


class CanopenDevice(SimulatedDrive):
    """`violations` lists what a master did that a real drive would object to, or be harmed by."""

    def __init__(self, wire: CanWire, node: int, cylinder: Cylinder, variant: Cia402Variant) -> None:
        super().__init__(wire, node, cylinder)
        self.variant = variant
        self.violations: list[str] = []
        self.local: Any = canopen.LocalNode(node, make_dictionary(node, variant))
        self._network = _Network(self)
        self._network.add_node(self.local)
        self.local.add_read_callback(lambda index, subindex, od: self.live_value(index))
        self.local.add_write_callback(self._on_write)
        self._network.subscribe(0, self._after_nmt)
        for pdo in self.local.rpdo.values():
            pdo.add_callback(self._on_rpdo)
        self._awake_at_us = self._beat_due_us = 0.0
        self._watch_run = self._boots = 0
        self.restart()

    @abstractmethod
    def power_up(self) -> None: ...

    @abstractmethod
    def live_value(self, index: int) -> int | None:
        """The value of an object that is measured, not stored."""

    @abstractmethod
    def written(self, index: int, value: int) -> None:
        """By SDO or RPDO. May raise canopen.SdoAbortedError."""

    @abstractmethod
    def synced(self, values: dict[int, int]) -> None:
        """A SYNC, with what the RPDOs before it held."""

    @abstractmethod
    def master_lost(self) -> None: ...

    @property
    def operational(self) -> bool:
        return self._operational

    def value(self, index: int, sub: int = 0, default: int = 0) -> int:
        """The stored value of an object, or `default` if this variant lacks it."""
        try:
            data = self.local.get_data(index, sub)
        except canopen.SdoAbortedError:
            return default
        return self.local.object_dictionary.get_variable(index, sub).decode_raw(data)

    def emergency(self, code: int) -> None:
        if self.variant.sends_emergencies:
            self.local.emcy.send(code, 1 if code else 0)

    def send(self, can_id: int, data: bytes) -> None:
        if self.clock.time_us >= self._awake_at_us and len(self.queue) < _MAILBOXES:
            self.transmit(can_id, bytes(data))

    def restart(self, boot_ms: float = 0) -> None:
        self._awake_at_us = self.clock.time_us + boot_ms * 1000
        self.queue.clear()
        self.set_encoder()
        self.local.data_store.clear()
        self.local.nmt.stop_heartbeat()
        self._operational = self._sync_error = False
        self._counter_overflow = 0
        self._received: dict[int, int] = {}
        self._syncs_left: dict[Any, int | None] = {}  # for each TPDO; None until its start value comes
        self._watch(0)
        self.power_up()
        self._boots += 1
        boot = self._boots
        self.clock.call_at(self._awake_at_us, lambda: self._boot_up() if boot == self._boots else None)

    def listening(self) -> bool:
        return not self.silent and self.clock.time_us >= self._awake_at_us

    def received(self, frame: can.Message) -> None:
        can_id = frame.arbitration_id
        if can_id == _SYNC:
            self._on_sync(frame.data)
        elif can_id == self._watched_id:
            self._on_heartbeat()
        elif can_id in self._network.subscribers:
            length = 2 if can_id == 0 else 8 if can_id == 0x600 + self.node else frame.dlc
            if frame.dlc != length:
                self.violations.append(f"frame {can_id:03X} has {frame.dlc} bytes")
            else:
                self._network.notify(can_id, frame.data, frame.timestamp)

    def _boot_up(self) -> None:
        self.local.nmt.state = "INITIALISING"
        self.local.nmt.state = "PRE-OPERATIONAL"

    def _after_nmt(self, *_: object) -> None:
        state = self.local.nmt.state
        if state == "INITIALISING":
            self.restart()
        elif (state == "OPERATIONAL") != self._operational:
            self._operational = not self._operational
            self._received = {}
            self._syncs_left = {}
            if self._operational:
                for pdo in (*self.local.rpdo.values(), *self.local.tpdo.values()):
                    pdo.read()
                self._syncs_left = {pdo: None for pdo in self.local.tpdo.values() if pdo.enabled}

    def _on_write(self, index: int, subindex: int, od: Any, data: bytes) -> None:
        value = od.decode_raw(data)
        if index == 0x1016:
            self._watch(value)
        elif index == 0x1019:
            _require(not self.value(0x1006), _WRONG_STATE)
            _require(value != 1 and value <= 240, BAD_VALUE)
            self._counter_overflow = value
        elif 0x1400 <= index < 0x1C00:
            self._on_pdo_write(index, subindex, value)
        else:
            self.written(index, value)

    def _on_pdo_write(self, index: int, sub: int, value: int) -> None:
        cob_id = self.value(index & ~0x200, 1)
        if sub == 1 and not index & 0x200:
            _require(value & 0x3FFFFFFF == cob_id & 0x3FFFFFFF, BAD_VALUE)
            if self._operational:
                _require(index >= 0x1800, _WRONG_STATE)
                pdo = self.local.tpdo[(index & 3) + 1]
                self._syncs_left.pop(pdo, None)
                if not value & _INVALID:
                    self._syncs_left[pdo] = None
            return
        _require(not self._operational and bool(cob_id & _INVALID), _WRONG_STATE)
        if index & 0x200 and sub:
            _require(not self.value(index), _WRONG_STATE)
            mapped = self.local.object_dictionary.get_variable(value >> 16, value >> 8 & 0xFF)
            _require(mapped is not None and len(mapped) == value & 0xFF, _NOT_MAPPABLE)

    def _on_rpdo(self, pdo: Any) -> None:
        if not (self._operational and pdo.enabled):
            return
        if 8 * len(pdo.data) != pdo.length:
            self.violations.append(f"RPDO {pdo.cob_id:03X} has {len(pdo.data)} bytes")
            self.emergency(_PDO_LENGTH_ERROR)
            return
        for variable in pdo.map:
            self._received[variable.index] = variable.od.decode_raw(variable.get_data())

    def _on_sync(self, data: bytearray) -> None:
        if len(data) != bool(self._counter_overflow):
            if not self._sync_error:
                self.emergency(_SYNC_LENGTH_ERROR)
            self._sync_error = True
            return
        self._sync_error = False
        if not self._operational:
            return
        values, self._received = self._received, {}
        self.synced(values)
        for pdo, left in self._syncs_left.items():
            if left is None:
                start = self.value(pdo.com_record.od.index, 6)
                if data and start and data[0] != start:
                    continue
                left = 1
            # Once started it only counts, so a lost SYNC shifts its turn for good.
            self._syncs_left[pdo] = left - 1 or pdo.trans_type
            if left == 1:
                for variable in pdo.map:
                    variable.data = self.local.get_data(variable.index, variable.subindex)
                pdo.transmit()

    def _watch(self, entry: int) -> None:
        """As CiA 301 has it, watching starts with the first heartbeat after this."""
        self._watch_us = (entry & 0xFFFF) * 1000
        self._watched_id = 0x700 + (entry >> 16) if self._watch_us else -1
        self._watching = False
        self._watch_run += 1

    def _on_heartbeat(self) -> None:
        self._beat_due_us = self.clock.time_us + self._watch_us
        if not self._watching:
            self._watching = True
            self.clock.call_at(self._beat_due_us, self._heartbeat_check(self._watch_run))

    def _heartbeat_check(self, run: int) -> Callable[[], None]:
        def check() -> None:
            if run != self._watch_run:
                return
            if self.clock.time_us < self._beat_due_us:
                self.clock.call_at(self._beat_due_us, check)
                return
            self._watching = False
            self.master_lost()
            if self._operational and self.value(0x1029, 1) == 0:
                self.local.nmt.state = "PRE-OPERATIONAL"
                self._after_nmt()

        return check


def _require(condition: bool, abort_code: int) -> None:
    if not condition:
        raise canopen.SdoAbortedError(abort_code)
