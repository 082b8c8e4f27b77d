"""Find the boxes that answer at an address, which may be a broadcast address."""

import contextlib
import ipaddress
import socket
import time

from openmbox.client import packets
from openmbox.client.errors import NoReplyError
from openmbox.client.link import Endpoint, check_numbers, resolve

_MOST_BOXES = 256
_ROUNDS = 2


def scan(
    host: str = "127.0.0.1",
    port: int = packets.BOX_PORT,
    *,
    pass_code: int = 0,
    wait_s: float = 0.5,
    reply_port: int = packets.HOST_PORT,
) -> list[str]:
    """The addresses that answered a harmless read. It is sent to `host` and nowhere else."""
    check_numbers(port, reply_port, pass_code)
    address = resolve(host)
    request = packets.read_request(0, 0, 1)  # the first status word, in both dialects
    found: set[str] = set()

    def note(datagram: bytes, sender: str) -> None:
        packet = packets.decode(datagram)
        if packet and packet.answers(request) and len(found) < _MOST_BOXES:
            found.add(sender)

    try:
        endpoint = Endpoint(address, reply_port, note)  # the one port that every box answers to
    except OSError:
        endpoint = Endpoint(address, 0, note)
    with contextlib.closing(endpoint):
        if not ipaddress.ip_address(address).is_loopback:
            endpoint.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for _ in range(_ROUNDS):
            try:
                endpoint.socket.sendto(request.encode(pass_code), (address, port))
            except OSError as error:
                raise NoReplyError(f"cannot send to {host}:{port}: {error.strerror or error}") from None
            time.sleep(wait_s / _ROUNDS)
    return sorted(found, key=ipaddress.IPv4Address)
