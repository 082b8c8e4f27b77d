import contextlib
import select
import socket

import pytest

from host_tests.chips.bench import BOX, NetworkBench
from openmbox.sim.chips.socket_bridge import SocketBridge


@pytest.mark.parametrize("host_ip", ["192.168.15.101", "169.254.88.22"])
def test_a_real_socket_talks_to_the_driver(host_ip):
    bench = NetworkBench().boot()
    bridge = SocketBridge(bench.lan, BOX, host_ip=host_ip)
    with contextlib.closing(bridge), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
        client.settimeout(30)
        client.bind(("127.0.0.1", 0))
        client.sendto(b"ping", bridge.address)
        assert select.select([bridge], [], [], 30)[0]
        bridge.poll()
        bench.run(5000)
        assert client.recvfrom(100) == (b"ping", bridge.address)


def test_it_listens_on_loopback_only(monkeypatch):
    monkeypatch.delattr(socket, "socket")  # so that a failure of this test could open nothing
    with pytest.raises(ValueError, match="only on loopback"):
        SocketBridge(NetworkBench().lan, listen=("0.0.0.0", 0))
