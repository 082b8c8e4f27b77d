"""The dashboard's addresses: the page's files, its WebSocket, the stop and the ride upload."""

import asyncio
import secrets
from importlib import resources
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket

from openmbox.errors import OpenmboxError
from openmbox.ui.conversation import Conversation
from openmbox.ui.desk import Desk

LARGEST_RIDE_MB = 100  # three hours of six axes at 100 Hz take about half of it
MOST_PAGES = 8

_STOP_WAIT_S = 1.5
_POLL_S = 0.02
# Not left to `mimetypes`: on Windows it reads the registry, which can call a script plain text.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


class _Endpoints:
    def __init__(self, desk: Desk, folder: Path) -> None:
        self._desk = desk
        self._folder = folder
        self._uploading = asyncio.Lock()
        self._files = {
            file.name: (file.read_bytes(), media_type)
            for file in (resources.files("openmbox.ui") / "page").iterdir()
            if (media_type := _MEDIA_TYPES.get(Path(file.name).suffix))
        }

    async def file(self, request: Request) -> Response:
        name = request.path_params.get("name", "index.html")
        if name not in self._files:
            return PlainTextResponse("Not Found", 404)
        content, media_type = self._files[name]
        return Response(content, media_type=media_type)

    async def live(self, socket: WebSocket) -> None:
        await socket.accept()
        if len(self._desk.pages) < MOST_PAGES:
            await Conversation(self._desk, socket).run()
        else:
            await socket.close(1013, f"at most {MOST_PAGES} pages can be open")

    async def stop(self, _: Request) -> Response:
        """The page sends a stop here as well as on its WebSocket, so that either one is enough."""
        button = self._desk.stop_button
        self._desk.stop()
        for _turn in range(round(_STOP_WAIT_S / _POLL_S)):
            await asyncio.sleep(_POLL_S)
            if not button.pending:
                break
        if button.pending or button.problem:
            return PlainTextResponse(button.problem or "the box has not answered yet", 504)
        return Response(status_code=204)

    async def upload(self, request: Request) -> Response:
        length = request.headers.get("content-length", "")
        if not length.isdecimal() or "transfer-encoding" in request.headers:
            return PlainTextResponse("an upload must state its length", 411)
        if int(length) > LARGEST_RIDE_MB * 1_000_000:
            return PlainTextResponse(f"a ride file can be {LARGEST_RIDE_MB} MB at most", 413)
        if self._uploading.locked():
            return PlainTextResponse("another ride is being loaded", 429)
        path = self._folder / f"{secrets.token_hex(8)}.csv"
        options = dict(request.query_params)
        try:
            async with self._uploading:
                self._desk.require_idle()
                with path.open("wb") as file:
                    async for chunk in request.stream():
                        await run_in_threadpool(file.write, chunk)
                await run_in_threadpool(self._desk.load, path, options.get("name", ""), options)
        except (OpenmboxError, OSError, ClientDisconnect) as error:
            path.unlink(missing_ok=True)
            return PlainTextResponse(str(error), 422)
        return Response(status_code=204)


def build_app(desk: Desk, folder: Path) -> Starlette:
    """Uploaded rides are kept in `folder`."""
    endpoints = _Endpoints(desk, folder)
    routes = [
        WebSocketRoute("/live", endpoints.live),
        Route("/stop", endpoints.stop, methods=["POST"]),
        Route("/ride", endpoints.upload, methods=["POST"]),
        Route("/", endpoints.file),
        Route("/{name}", endpoints.file),
    ]
    return Starlette(routes=routes)
