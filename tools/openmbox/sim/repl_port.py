"""The emulated board's USB console on a loopback TCP port, for mpremote's socket:// addresses."""

import socket

from openmbox.sim.rp2040 import Rp2040

_MAX_BACKLOG_BYTES = 1 << 16


class ReplPort:
    """Serves one client at a time; others wait their turn. It takes over `Rp2040.console`."""

    def __init__(self, mcu: Rp2040, port: int = 0) -> None:
        self._mcu = mcu
        self._server = socket.create_server(("127.0.0.1", port))
        self._server.setblocking(False)
        self._client: socket.socket | None = None
        self._unsent = bytearray()
        self.url = f"socket://127.0.0.1:{self._server.getsockname()[1]}"

    def poll(self) -> bytes:
        """Move bytes both ways without waiting. Returns what the board printed while nobody was connected."""
        printed = bytes(self._mcu.console)
        self._mcu.console.clear()
        if self._client is None:
            self._accept()
            return printed
        self._unsent += printed
        del self._unsent[:-_MAX_BACKLOG_BYTES]
        try:
            self._exchange(self._client)
        except BlockingIOError:
            pass
        except OSError:
            self._hang_up()
        return b""

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def _accept(self) -> None:
        try:
            self._client, _ = self._server.accept()
        except BlockingIOError:
            return
        self._client.setblocking(False)
        self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _exchange(self, client: socket.socket) -> None:
        if self._mcu.unread_keys < _MAX_BACKLOG_BYTES:
            try:
                keys = client.recv(4096)
            except BlockingIOError:
                pass
            else:
                if not keys:
                    raise ConnectionResetError
                self._mcu.type(keys)
        if self._unsent:
            del self._unsent[: client.send(self._unsent)]

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
        self._unsent.clear()
