"""A stand-in for an original MBOX on loopback, written from its manual and the captures."""

import contextlib
import socket
import struct
import threading
import time

# The manual's factory settings, where they are not 0.
FACTORY = {
    0x00A: 1, 0x00B: 500, 0x00C: 300, 0x00D: 500, 0x010: 1, 0x011: 1, 0x012: 1200, 0x013: 100, 0x014: 10,
    0x015: 30, 0x016: 10, 0x017: 10, 0x018: 10, 0x01C: 1, 0x01D: 100, 0x01E: 50, 0x01F: 50, 0x020: 192,
    0x021: 168, 0x022: 15, 0x023: 201, 0x024: 7408, 0x025: 7408, 0x030: 192, 0x031: 168, 0x032: 15,
    0x033: 101, 0x034: 8410, 0x035: 8410, 0x041: 3, 0x043: 32, 0x051: 2, 0x052: 6, 0x053: 100, 0x061: 500,
    0x069: 96, 0x06A: 1, 0x078: 10000, 0x079: 10000, 0x07A: 96, 0x07B: 97, 0x07E: 0xFFFF, 0x07F: 0xFFFF,
    0x080: 0xFFFF, 0x091: 1, 0x0A0: 0xFFFF, 0x0C1: 2000, 0x0C2: 50, 0x0C7: 50, 0x0FF: 30, 0x100: 20,
    0x1FF: 213,
    **{base + n: -(n + 1) & 0xFFFF for base in (0x081, 0x0A1) for n in range(12)},
    **dict.fromkeys(range(0x107, 0x10D), 200),
}  # fmt: skip
POSITION_WORDS = (0x06, 0x08, 0x0A, 0x21, 0x23, 0x25)


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LoopbackBox:
    """Answers each datagram with whatever `answer` returns, after `tamper` has had its way."""

    def __init__(self):
        self.requests = []
        self.only_reply_to = None
        self.tamper = lambda request, reply: [reply]
        self.reply_port = free_port()
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(0.01)
        self.port = self.socket.getsockname()[1]
        self.options = ["--port", str(self.port), "--reply-port", str(self.reply_port)]
        self._running = True
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._running = False
        self._thread.join()
        self.socket.close()

    def _serve(self):
        while self._running:
            with contextlib.suppress(TimeoutError, ConnectionResetError):
                request, (host, port) = self.socket.recvfrom(2048)
                self.requests.append(request)
                if reply := self.answer(request):
                    for datagram in self.tamper(request, reply):
                        self.socket.sendto(datagram, (host, self.only_reply_to or port))


class OriginalBox(LoopbackBox):
    """Its axes are at each frame's targets at once. Its state word holds a value that means nothing to us."""

    def __init__(self):
        super().__init__()
        self.fn = [FACTORY.get(address, 0) for address in range(0x200)]
        self.dn = [0] * 0x100
        self.dn[0x3E] = 5
        self.pass_code = 0
        self.writes = []  # (channel, address, word)
        self.frames = []  # (arrival, time field, positions, (dout, DAC 1, DAC 2[, ext dout]))

    def put_wide(self, address, value):
        self.dn[address : address + 2] = struct.unpack("<2H", struct.pack("<i", value))

    def answer(self, request):
        confirm, pass_code, function, channel = struct.unpack_from(">4H", request)
        if (confirm, pass_code) != (0x55AA, self.pass_code):
            return None
        body = request[12:]
        if function == 0x1101:
            address, count = struct.unpack_from(">2H", body)
            words = (self.dn, self.fn)[channel][address : address + count]
            body = struct.pack(f">{2 + count}H", address, count, *words)
        elif function == 0x1201:
            address, _, *words = struct.unpack(f">{len(body) // 2}H", body)
            self.writes += [(channel, address + index, word) for index, word in enumerate(words)]
            if channel < 2:
                self.fn[address : address + len(words)] = words
            channel = 1  # as captured
        else:
            self._play(body, (3, 6, 10)[channel])
        return struct.pack(">6H", 0x55AA, pass_code, function + 1, channel, 0, 0) + body

    def _play(self, body, axes):
        _, time_field, *positions = struct.unpack_from(f">2i{axes}i", body)
        tail = body[8 + 4 * axes :]
        self.frames.append(
            (time.monotonic(), time_field, positions, struct.unpack(f">{len(tail) // 2}H", tail))
        )
        for axis, (address, position) in enumerate(zip(POSITION_WORDS, positions, strict=False)):
            for place in (address, address + 6, 0x6A + 2 * axis):
                self.put_wide(place, position)
