"""Keeps other web sites out. Every request passes through here, HTTP and WebSocket alike."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class OwnPageOnly:
    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        self._hosts = {name if port == 80 else f"{name}:{port}" for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = self._app
        if not self._is_allowed(scope):
            refusal = "The dashboard answers only its own page. Type its address into the address bar."
            answer = WebSocketClose() if scope["type"] == "websocket" else PlainTextResponse(refusal, 403)
        await answer(scope, receive, send_with_headers)

    def _is_allowed(self, scope: Scope) -> bool:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        # A site whose name has been pointed at 127.0.0.1 (DNS rebinding) still sends that name.
        if host not in self._hosts:
            return False
        # Not even by a link: a site could open the page in a pop-up under the user's next click.
        if headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return False
        # Browsers name the origin of everything but a plain GET, and a GET changes nothing.
        if "origin" not in headers:
            return scope.get("method") in ("GET", "HEAD")
        return headers["origin"] == f"http://{host}"
