"""Serves the dashboard on loopback, from a thread."""

import contextlib
import socket
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import uvicorn

from openmbox.client.base import Client
from openmbox.errors import OpenmboxError
from openmbox.ui.app import build_app
from openmbox.ui.desk import Desk
from openmbox.ui.guard import OwnPageOnly

_LOOPBACK = "127.0.0.1"
_LARGEST_MESSAGE = 4096


@contextlib.contextmanager
def serve(client: Client, port: int = 0, *, simulated: bool = False) -> Iterator[str]:
    """Gives the page's address. On leaving, a ride or jog comes to rest first. Port 0 picks a free one."""
    with contextlib.ExitStack() as stack:
        try:
            listener = stack.enter_context(socket.create_server((_LOOPBACK, port)))
        except OSError as error:
            raise OpenmboxError(
                f"cannot serve the dashboard on port {port}; choose another with --http-port ({error})"
            ) from None
        port = listener.getsockname()[1]
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="openmbox-rides-")))
        desk = stack.enter_context(contextlib.closing(Desk(client, simulated)))
        config = uvicorn.Config(
            OwnPageOnly(build_app(desk, folder), port),
            loop="asyncio",
            ws="websockets-sansio",
            ws_max_size=_LARGEST_MESSAGE,
            ws_per_message_deflate=False,
            lifespan="off",
            proxy_headers=False,
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=3,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield f"http://{_LOOPBACK}:{port}/"
        finally:
            server.should_exit = True
            thread.join()
