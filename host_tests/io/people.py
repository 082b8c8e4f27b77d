"""Stand-ins for those who use the box: a Modbus master, and a hand on the panel."""

from pymodbus import FramerType
from pymodbus.client import ModbusTcpClient

MODE, SET, UP, DOWN = 1, 2, 4, 8


class RigMaster(ModbusTcpClient):
    """pymodbus on a simulated line. `run` takes milliseconds; the box's bytes collect in `heard`."""

    def __init__(self, run, say, heard):
        super().__init__("127.0.0.1", framer=FramerType.RTU, retries=0, timeout=600)
        self._run, self._say, self._heard = run, say, heard

    @classmethod
    def on_uart(cls, rig, uart):
        return cls(rig.run, uart.incoming.extend, uart.outgoing)

    @classmethod
    def on_line(cls, rig):
        """It sends only once the box has let go of the RS-485 line."""
        heard, pin = bytearray(), rig.board.data["modbus"]["driver_enable"]
        rig.peripherals.modbus.listeners.append(heard.append)

        def say(request):
            rig.run_until(lambda: not rig.wiring.outputs[pin], 200)
            rig.peripherals.modbus.send(request)

        return cls(rig.run, say, heard)

    def connect(self):
        return True

    def send(self, request, addr=None):
        self._say(request)
        return len(request)

    def recv(self, size):
        for _ in range(80):
            before = len(self._heard)
            self._run(8)
            if len(self._heard) == before > 0:
                break
        answer = bytes(self._heard)
        self._heard.clear()
        if not answer:
            raise TimeoutError("no Modbus reply")
        return answer


class Hand:
    def __init__(self, run, panel):
        self._run, self._panel = run, panel

    def press(self, *keys, for_ms=120):
        for key in keys:
            self._panel.keys = key
            self._run(for_ms)
            self._panel.keys = 0
            self._run(120)

    def hold(self, key):
        self.press(key, for_ms=1150)

    def watch(self, duration_ms=600):
        """Every text that shows meanwhile."""
        seen = set()
        for _ in range(duration_ms // 40):
            self._run(40)
            seen.add(self._panel.text)
        return seen

    def open_fn(self, address):
        """From the status screen, on a panel whose Fn page is still at 000."""
        self.press(MODE, MODE)
        for digit in f"{address:03X}"[::-1]:
            self.press(*[UP] * int(digit, 16), SET)
        self.hold(SET)
