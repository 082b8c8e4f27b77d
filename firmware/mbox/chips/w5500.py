"""The W5500 Ethernet chip as a Network: start-up, health and recovery."""

from mbox.chips.spi_chip import DOWN, INTERRUPTING, POLLING, transmit
from mbox.chips.w5500_bus import read_word, socket_block, write_register
from mbox.chips.w5500_receiver import BLOCK, BOTH_LISTENERS, Receiver
from mbox.chips.w5500_senders import SOCK_UDP, Senders
from mbox.compat import const, ints

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MR = const(0x00)
_SIPR = const(0x0F)
_SIMR = const(0x18)
_RTR = const(0x19)
_RCR = const(0x1B)
_PHYCFGR = const(0x2E)
_VERSIONR = const(0x39)
_SN_IR = const(0x02)
_SN_SR = const(0x03)
_SN_RXBUF_SIZE = const(0x1E)
_SN_IMR = const(0x2C)

_SOFT_RESET = const(0x80)
_VERSION = const(0x04)
_RECV_FLAG = const(0x04)
_RETRY_TIME = const(300)  # 30 ms; with two retries, ARP gives up after 90 ms
_RETRY_COUNT = const(2)

_LINK_UP = const(0x01)
_CHIP_ANSWERS = const(0x08)

_RESET_US = const(2000)
_ANSWER_US = const(10_000)
_MAX_TRIES = const(70)  # a module with a reset supervisor may sleep for 560 ms
_HEALTH_US = const(25_000)  # eight turns make the fifth of a second by which sockets age
_LONGEST_STEP_US = const(_HEALTH_US // 2)

# Values of _step during start-up. Afterwards it counts the turns of the health check.
_PULL_RESET = const(0)
_RELEASE_RESET = const(1)
_AWAIT_ANSWER = const(2)
_CONFIGURE = const(3)
_SIZE_BUFFERS = const(4)  # one step for each socket, here and in the next
_BIND = const(_SIZE_BUFFERS + 8)
_AWAIT_SOCKETS = const(_BIND + 8)

_ABSENT = "W5500 does not answer: check its power, RSTn, CS, SCK, MOSI and MISO"
_HUNG = "W5500 does not finish its commands: check its 3.3 V supply and RSTn"
_BAD_INTERRUPT = "W5500 INTn does not follow the chip: check that wire"


def mac_from_id(unique_id: bytes) -> bytes:
    """A locally administered unicast address that stays the same for one board."""
    digest = 0
    for byte in unique_id:
        digest = (digest * 257 + byte + 1) % 0xFFFFFFFFA9  # the largest prime of 40 bits
    return b"\x02" + digest.to_bytes(5, "big")


class W5500:
    """A Network, whose `problem` says what to check. The methods after `service` are for its two halves.

    `spi` runs in mode 0 at 33 MHz or less. The chip comes up during the first calls of `service`.
    """

    def __init__(self, spi: "Any", cs: "Any", reset: "Any", interrupt: "Any", mac: bytes) -> None:
        self._bus = bus = (cs, spi.write, spi.write_readinto, bytearray(4), bytearray(5))
        self._receiver = receiver = Receiver(self, bus, interrupt)
        self._senders = senders = Senders(self, bus)
        self.pending = receiver.pending
        self.receive = receiver.receive
        self.send = senders.send
        self.request: Any = receiver.request
        self.sender: Any = receiver.sender
        self.reply: Any = senders.reply
        self._state = receiver.state
        self._timer = ints(1)  # microseconds until the next step of start-up or the next health check
        self._chores = (receiver.state, self._timer, senders.poll_next)
        self._step = self._tries = self.status = self.resets = self.dropped = 0
        self.mac = mac
        self.problem = ""
        self._reset = reset
        self._addresses = b""  # the frame that sets SUBR, SHAR and SIPR
        self._ports = (0, 0)
        cs(1)

    def open(self, address: bytes, subnet_bits: int, receive_port: int, send_port: int) -> None:
        mask = (0xFFFFFFFF << 32 - subnet_bits & 0xFFFFFFFF).to_bytes(4, "big")
        self._senders.set_subnet(bytes(address), mask)
        self._addresses = b"\x00\x05\x04" + mask + self.mac + bytes(address)
        self._ports = (send_port, receive_port)
        self._stop()

    def announce(self, length: int, peer: bytearray) -> None:
        if self.status & _LINK_UP:
            self._senders.announce(length, peer)
        else:
            self.count_dropped(1)

    def service(self, elapsed_us: int) -> None:
        state, timer, poll_next = self._chores
        mode = state[0]
        if elapsed_us > _LONGEST_STEP_US:
            elapsed_us = _LONGEST_STEP_US  # so that health checks leave every other call for polling
        timer[0] -= elapsed_us
        if timer[0] > 0:
            if mode:
                poll_next()
            if mode == POLLING:
                self._receiver.check_interrupt()
        elif mode:
            timer[0] += _HEALTH_US
            self._check_health()
        else:
            timer[0] = 0
            self._start_up()
            if timer[0]:
                timer[0] += elapsed_us  # the next call may count time from before this one

    def count_dropped(self, count: int) -> None:
        self.dropped = (self.dropped + count) & 0xFFFF

    def note_interrupt_line(self) -> None:
        self.problem = _BAD_INTERRUPT if self._state[0] == POLLING else ""

    def lose(self, problem: str = _ABSENT) -> None:
        if self._state[0] != DOWN:
            self.resets = (self.resets + 1) & 0xFFFF
        self.problem = problem
        self._stop()

    def _stop(self) -> None:
        state = self._state
        for index in range(len(state)):
            state[index] = 0
        self._senders.stop()
        self._step = _PULL_RESET
        self.status = self._timer[0] = 0

    def _check_health(self) -> None:
        """One socket's deadlines and one small check at each turn."""
        self._step = turn = (self._step + 1) & 7
        if self._senders.grow_older(turn) > 1:
            self.lose(_HUNG)
        elif turn & 3 == 0:
            self._receiver.check_interrupt()
        elif turn & 3 == 1:
            self._read_link()
        elif turn == 2:
            if not self._keeps_address():
                self.lose()
        elif turn == 6:
            listener = self._state[BLOCK] or socket_block(0)
            if read_word(self._bus, listener, _SN_SR - 1) & 0xFF != SOCK_UDP:
                self.lose()

    def _read_link(self) -> None:
        link = read_word(self._bus, 0, _PHYCFGR - 1) & 7
        self.status = _CHIP_ANSWERS | (link if link & _LINK_UP else 0)

    def _keeps_address(self) -> bool:
        own = self._addresses
        return read_word(self._bus, 0, _SIPR + 2) == own[-2] << 8 | own[-1]

    def _start_up(self) -> None:
        """One short step on the way from reset to open sockets."""
        if not self._addresses:
            return
        bus = self._bus
        step = self._step
        self._step += 1
        if step <= _RELEASE_RESET:
            self._reset(step == _RELEASE_RESET)
            self._timer[0] = _RESET_US
            self._tries = 0
        elif step == _AWAIT_ANSWER:
            if read_word(bus, 0, _VERSIONR - 1) & 0xFF == _VERSION:
                write_register(bus, 0, _MR, _SOFT_RESET, 1)  # in case RSTn is not wired
                self._timer[0] = _RESET_US
                self._tries = 0
            else:
                self.problem = _ABSENT
                self._try_again(_ABSENT, _ANSWER_US)
        elif step == _CONFIGURE:
            transmit(bus, self._addresses)
            write_register(bus, 0, _SIMR, BOTH_LISTENERS, 1)
            write_register(bus, 0, _RTR, _RETRY_TIME, 2)
            write_register(bus, 0, _RCR, _RETRY_COUNT, 1)
        elif step < _BIND:
            number = (step - _SIZE_BUFFERS + 1) & 7  # the senders shrink first, to stay within 16 KiB
            listens = BOTH_LISTENERS >> number & 1
            write_register(bus, socket_block(number), _SN_RXBUF_SIZE, 4 if listens else 1, 1)
            if listens:
                write_register(bus, socket_block(number), _SN_IMR, _RECV_FLAG, 1)
        elif step < _AWAIT_SOCKETS:
            number = step - _BIND
            self._senders.bind(number, self._ports[BOTH_LISTENERS >> number & 1])
        elif self._senders.poll_next():
            self._try_again(_HUNG, 0)
        elif self._keeps_address() and read_word(bus, 0, _RTR) == _RETRY_TIME:
            # What a listener heard while the other sockets were still closed proves nothing.
            write_register(bus, socket_block(0), _SN_IR, _RECV_FLAG, 1)
            write_register(bus, socket_block(7), _SN_IR, _RECV_FLAG, 1)
            self._state[0] = INTERRUPTING
            self.problem = ""
            self._read_link()
        else:
            self.lose()

    def _try_again(self, problem: str, wait_us: int) -> None:
        self._step -= 1
        self._timer[0] = wait_us
        self._tries += 1
        if self._tries > _MAX_TRIES:
            self.lose(problem)
