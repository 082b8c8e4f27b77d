"""The W5500 Ethernet chip as a Network: start-up, a socket for each peer, health and recovery."""

from mbox.chips.w5500_receiver import BOTH_LISTENERS, Receiver, socket_block
from mbox.chips.w5500_socket import Socket
from mbox.compat import const, ints, micropython, ptr8, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MR = const(0x00)
_SIPR = const(0x0F)
_RTR = const(0x19)
_PHYCFGR = const(0x2E)
_VERSIONR = const(0x39)
_SN_RXBUF_SIZE = const(0x1E)
_SN_IMR = const(0x2C)

_SOFT_RESET = const(0x80)
_VERSION = const(0x04)
_RECV_FLAG = const(0x04)
_RETRY_TIME = const(300)  # 30 ms; with two retries, ARP gives up after 90 ms
_RETRY_COUNT = const(2)

_LINK_UP = const(0x01)
_CHIP_ANSWERS = const(0x08)

_SOCKETS = const(8)
_LAST_LISTENER = const(7)
_LONGEST_DATAGRAM = const(528)

# Each socket has a pair in W5500._peers: the halves of an address, with these bits in the first.
# The pair of socket 0, which never sends, holds the one being looked for.
_REPLIES = const(0x10000)
_UNASKED = const(0x20000)

_RESET_US = const(2000)
_ANSWER_US = const(10_000)
_ANSWER_TRIES = const(70)  # a module with a reset supervisor may sleep for 560 ms
_HEALTH_US = const(12_500)  # eight turns make the tenth of a second by which sockets age
_LONGEST_STEP_US = const(20_000)

# Values of _step.
_PULL_RESET = const(0)
_RELEASE_RESET = const(1)
_AWAIT_ANSWER = const(2)
_CONFIGURE = const(3)
_SIZE_BUFFERS = const(4)  # one step for each socket, here and in the next
_BIND = const(_SIZE_BUFFERS + _SOCKETS)
_AWAIT_SOCKETS = const(_BIND + _SOCKETS)

_ABSENT = "W5500 does not answer: check its power, RSTn, CS, SCK, MOSI and MISO"
_HUNG = "W5500 does not finish its commands: check its 3.3 V supply and RSTn"


def mac_from_id(unique_id: bytes) -> bytes:
    """A locally administered unicast address that stays the same for one board."""
    digest = 0
    for byte in unique_id:
        digest = (digest * 257 + byte + 1) % 0xFFFFFFFFA9  # the largest prime of 40 bits
    return b"\x02" + digest.to_bytes(5, "big")


class W5500(Receiver):
    """`spi` runs in mode 0 at 33 MHz or less. The chip comes up during the first calls of `service`."""

    def __init__(self, spi: "Any", cs: "Any", reset: "Any", interrupt: "Any", mac: bytes) -> None:
        super().__init__(spi, cs, interrupt)
        self.mac = mac
        self.status = self.resets = self.dropped = 0
        self.unsettled = 0  # a bit for each socket that needs `poll`
        self.hangs = 0  # commands left unfinished since a SEND last succeeded
        self._reset = reset
        self._sockets = [Socket(self, number) for number in range(_SOCKETS)]
        self._peers = ints(2 * _SOCKETS)
        self._addresses = b""  # the frame that sets SUBR, SHAR and SIPR
        self._receive_port = self._send_port = 0
        self._step = _PULL_RESET
        self._wait_us = self._tries = self._health_turn = self._poll_turn = self._assign_turn = 0

    def open(self, address: bytes, subnet_bits: int, receive_port: int, send_port: int) -> None:
        mask = bytes(0xFF00 >> max(0, min(8, subnet_bits - 8 * index)) & 0xFF for index in range(4))
        self._addresses = b"\x00\x05\x04" + mask + self.mac + bytes(address)
        self._receive_port = receive_port
        self._send_port = send_port
        self._stop(self.problem)

    @micropython.viper
    def send(self, length: int, peer: object) -> object:
        self._post(length, peer, _REPLIES)

    def announce(self, length: int, peer: bytearray) -> None:
        if self.status & _LINK_UP:
            self._post(length, peer, _UNASKED)
        else:
            self.count_dropped(1)

    def service(self, elapsed_us: int) -> None:
        # A stall of the loop must not use up the time that the chip is given to do something.
        self._wait_us -= elapsed_us if elapsed_us < _LONGEST_STEP_US else _LONGEST_STEP_US
        if self._wait_us <= 0:
            if self._running:
                self._wait_us = max(self._wait_us, -_HEALTH_US) + _HEALTH_US
                self._check_health()
            else:
                self._wait_us = 0
                if self._addresses:
                    self._start_up()
                return
        if self.unsettled and self._running:
            self._poll_next()
        if self._polling:
            self._check_interrupt()

    def count_dropped(self, count: int) -> None:
        self.dropped = (self.dropped + count) & 0xFFFF

    def release(self, number: int) -> None:
        """The socket no longer serves a peer."""
        self._peers[2 * number] = 0

    @micropython.viper
    def _post(self, length: int, peer: ptr8, kind: int) -> object:
        port = peer[4] << 8 | peer[5]
        if not self._running or port == 0 or length <= 0 or length > _LONGEST_DATAGRAM:
            self.count_dropped(1)
            return None
        own = ptr8(self._addresses)
        high = kind | peer[0] << 8 | peer[1]
        low = peer[2] << 8 | peer[3]
        for index in range(4):
            if (peer[index] ^ own[13 + index]) & own[3 + index]:
                # For another subnet the chip would ask a gateway, and there is none. Broadcast arrives.
                high = kind | 0xFFFF
                low = 0xFFFF
        peers = ptr32(self._peers)
        number = 1
        while number < _LAST_LISTENER and (peers[2 * number] != high or peers[2 * number + 1] != low):
            number += 1
        if number == _LAST_LISTENER:
            number = int(self._assign(high, low))
        if number:
            self._sockets[number].post(length, port)

    def _assign(self, high: int, low: int) -> int:
        """Give a new peer an unused socket, or else an idle one. Returns its number, or 0."""
        chosen = 0
        for offset in range(_LAST_LISTENER - 1):
            number = 1 + (self._assign_turn + offset) % (_LAST_LISTENER - 1)
            if self._sockets[number].is_free():
                if not self._peers[2 * number]:
                    chosen = number
                    break
                chosen = chosen or number
        if not chosen:
            self.count_dropped(1)
            return 0
        self._assign_turn = chosen
        self._peers[2 * chosen] = high
        self._peers[2 * chosen + 1] = low
        self._sockets[chosen].assign(high & 0xFFFF, low, high >= _UNASKED)
        return chosen

    @micropython.viper
    def _poll_next(self) -> object:
        unsettled = int(self.unsettled)
        number = (int(self._poll_turn) + 1) & 7
        while not unsettled & 1 << number:
            number = (number + 1) & 7
        self._poll_turn = number
        self._sockets[number].poll()

    def _check_health(self) -> None:
        """One small check and one socket's deadlines at each turn."""
        turn = self._health_turn = (self._health_turn + 1) & 7
        if self._sockets[turn].grow_older():
            self.hangs += 1
            if self.hangs > 1:
                self._fail(_HUNG)
                return
        if turn & 3 == 0:
            self._check_interrupt()
        elif turn == 1:
            self._read_link()
        elif turn == 3:
            if not self._keeps_address():
                self._lose_chip()
        elif turn == 5 and not self._sockets[0 if self._listeners & 1 else _LAST_LISTENER].is_open():
            self._fail(_HUNG)

    def _read_link(self) -> None:
        link = self.read_word(0, _PHYCFGR - 1) & 7
        self.status = _CHIP_ANSWERS | (link if link & _LINK_UP else 0)

    def _keeps_address(self) -> bool:
        own = self._addresses
        return self.read_word(0, _SIPR + 2) == own[15] << 8 | own[16]

    def _start_up(self) -> None:
        """One short step on the way from reset to open sockets."""
        step = self._step
        self._step += 1
        if step == _PULL_RESET:
            self._reset(0)
            self._wait_us = _RESET_US
        elif step == _RELEASE_RESET:
            self._reset(1)
            self._wait_us = _RESET_US
            self._tries = 0
        elif step == _AWAIT_ANSWER:
            if self.read_word(0, _VERSIONR - 1) & 0xFF == _VERSION:
                self.write_register(0, _MR, _SOFT_RESET, 1)  # in case RSTn is not wired
                self._wait_us = _RESET_US
                self._tries = 0
            else:
                self.problem = _ABSENT
                self._try_again(_ABSENT, _ANSWER_US)
        elif step == _CONFIGURE:
            self._send(self._addresses)
            self.write_register(0, _RTR - 1, BOTH_LISTENERS, 1)
            self.write_register(0, _RTR, _RETRY_TIME, 2)
            self.write_register(0, _RTR + 2, _RETRY_COUNT, 1)
        elif step < _BIND:
            # The senders shrink first, so the total never passes 16 KiB.
            number = (step - _SIZE_BUFFERS + 1) & 7
            listens = BOTH_LISTENERS >> number & 1
            self.write_register(socket_block(number), _SN_RXBUF_SIZE, 4 if listens else 1, 1)
            if listens:
                self.write_register(socket_block(number), _SN_IMR, _RECV_FLAG, 1)
            self._sockets[number].reopen()
        elif step < _AWAIT_SOCKETS:
            number = step - _BIND
            self._sockets[number].bind(
                self._receive_port if BOTH_LISTENERS >> number & 1 else self._send_port
            )
        elif self.unsettled:
            self._poll_next()
            self._try_again(_HUNG, 0)
        elif self._keeps_address() and self.read_word(0, _RTR) == _RETRY_TIME:
            self._set_running(True, "")
            self._read_link()
        else:
            self._fail(_ABSENT)

    def _try_again(self, problem: str, wait_us: int) -> None:
        self._step -= 1
        self._wait_us = wait_us
        self._tries += 1
        if self._tries > _ANSWER_TRIES:
            self._fail(problem)

    def _stop(self, problem: str) -> None:
        self._set_running(False, problem)
        self._forget_listener()
        self._step = _PULL_RESET
        self.status = self.hangs = self._wait_us = 0

    def _fail(self, problem: str) -> None:
        if self._running:
            self.resets = (self.resets + 1) & 0xFFFF
        self._stop(problem)

    def _lose_chip(self) -> None:
        self._fail(_ABSENT)
