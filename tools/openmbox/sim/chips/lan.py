"""An Ethernet switch in memory, with one device under test and any number of hosts."""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Interface

from openmbox.sim.clock import VirtualClock

Address = tuple[str, int]
BROADCAST = "255.255.255.255"


@dataclass(frozen=True)
class Datagram:
    payload: bytes
    source: Address
    destination: Address
    time_us: float  # when it was sent


class LanHost:
    """A PC. While it is not `alive` it answers no ARP and hears nothing."""

    def __init__(self, lan: "Lan", ip: str, subnet_bits: int, mac: bytes) -> None:
        self.lan = lan
        self.ip = ip
        self.mac = mac
        self.broadcast_ip = str(IPv4Interface((ip, subnet_bits)).network.broadcast_address)
        self.alive = True
        self.arp_delay_us = 200.0
        self.closed_ports: set[int] = set()  # unicast to these is answered "port unreachable"
        self.received: list[Datagram] = []
        self.on_datagram: Callable[[Datagram], None] = self.received.append

    def send(self, payload: bytes, to: Address, source_port: int = 8410) -> None:
        """The datagram reaches the device at once, so the caller sets the time."""
        if self.lan.plugged and self.lan.to_device:
            self.lan.to_device(Datagram(bytes(payload), (self.ip, source_port), to, self.lan.clock.time_us))


class Lan:
    def __init__(self, clock: VirtualClock) -> None:
        self.clock = clock
        self.plugged = True  # the device's cable
        self.hosts: dict[str, LanHost] = {}
        self.to_device: Callable[[Datagram], None] | None = None
        self.arrival_taps: list[Callable[[Datagram], None]] = []  # a datagram entered the device's buffer
        self.send_taps: list[Callable[[Datagram], None]] = []  # the device was given a SEND command
        self._hosts_made = 0

    def host(self, ip: str, subnet_bits: int = 24) -> LanHost:
        """Plug in a new PC, in place of any that had this address."""
        self._hosts_made += 1
        self.hosts[ip] = LanHost(self, ip, subnet_bits, b"\x06\x00" + self._hosts_made.to_bytes(4, "big"))
        return self.hosts[ip]

    def answers_arp(self, ip: str) -> LanHost | None:
        host = self.hosts.get(ip)
        return host if self.plugged and host and host.alive else None

    def deliver(self, datagram: Datagram, mac: bytes | None) -> bool:
        """Carry a frame from the device to `mac`, or to all. False if "port unreachable" comes back."""
        ip, port = datagram.destination
        reachable = True
        for host in list(self.hosts.values()):
            if not (self.plugged and host.alive):
                continue
            if ip in (BROADCAST, host.broadcast_ip) if mac is None else (mac, ip) == (host.mac, host.ip):
                if port not in host.closed_ports:
                    host.on_datagram(datagram)
                elif mac is not None:
                    reachable = False
        return reachable
