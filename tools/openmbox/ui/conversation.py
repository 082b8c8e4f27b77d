"""One page's WebSocket: snapshots go out, commands come in. Every message is a JSON object."""

import asyncio
import contextlib
import json
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.websockets import WebSocket, WebSocketDisconnect

from openmbox.errors import OpenmboxError
from openmbox.rides.csv_ride import SAMPLE_RIDE
from openmbox.ui.desk import Desk
from openmbox.ui.watcher import SAMPLE_S

PAGE_SILENCE_S = 3.0

_MOST_COMMANDS = 4  # under way at once

_Value = TypeVar("_Value")


def _field(message: dict[str, Any], name: str, kind: type[_Value]) -> _Value:
    if type(message.get(name)) is not kind:
        raise OpenmboxError(f"the command needs {name!r}, of type {kind.__name__}")
    return message[name]


def _parse(text: str | None) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(message := json.loads(text or ""), dict):
            return message
    return {}


class Conversation:
    def __init__(self, desk: Desk, socket: WebSocket) -> None:
        self._desk = desk
        self._socket = socket
        self._page = desk.open_page()
        self._seen = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        informing = asyncio.create_task(self._inform())
        try:
            while (event := await self._socket.receive())["type"] == "websocket.receive":
                message = _parse(event.get("text"))
                try:
                    self._take(message)
                except OpenmboxError as error:
                    await self._send({"reply": message.get("id"), "error": str(error)})
        finally:
            self._desk.close_page(self._page)
            informing.cancel()

    async def _inform(self) -> None:
        """The page acknowledges each snapshot from its message handler, which no browser throttles."""
        while True:
            self._seen.clear()
            await self._send({"snapshot": self._desk.snapshot(self._page)})
            await asyncio.sleep(SAMPLE_S)
            while not self._seen.is_set():
                try:
                    await asyncio.wait_for(self._seen.wait(), PAGE_SILENCE_S)
                except TimeoutError:
                    self._desk.abandon(self._page, "its page stopped responding")

    def _take(self, message: dict[str, Any]) -> None:
        """Never waits, so a stop is never behind another command."""
        desk = self._desk
        match message.get("do"):
            case "seen":
                self._seen.set()
            case "stop":
                desk.stop()
            case "end":
                desk.end_motion("on request")
            case "aim":
                desk.aim(self._page, _field(message, "targets", list))
            case _:
                work = self._prepare(message)
                if len(self._tasks) >= _MOST_COMMANDS:
                    raise OpenmboxError(f"at most {_MOST_COMMANDS} commands can be under way")
                task = asyncio.create_task(self._carry_out(message.get("id"), work))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    def _prepare(self, message: dict[str, Any]) -> Callable[[], object]:
        desk, presses, field = self._desk, self._desk.stop_button.presses, partial(_field, message)
        match message.get("do"):
            case "release" | "home" | "clear_fault" as action:
                return partial(desk.order, action, presses)
            case "arm":
                return partial(desk.arm, self._page, presses)
            case "load_sample":
                return partial(desk.load, SAMPLE_RIDE, "Sample ride", {})
            case "play":
                return partial(desk.play, self._page, presses, field("ride", int))
            case "switch":
                return partial(desk.switch, presses, field("number", int), field("on", bool))
            case "read_parameters":
                return desk.parameters.read
            case "write_parameter":
                texts = field("label", str), field("text", str)
                flags = field("save", bool), field("confirmed", bool)
                return partial(desk.write_parameter, presses, *texts, *flags)
        raise OpenmboxError("that is not a command")

    async def _carry_out(self, number: object, work: Callable[[], object]) -> None:
        try:
            outcome = {"result": await run_in_threadpool(work)}
        except (OpenmboxError, OSError) as error:
            outcome = {"error": str(error)}
        await self._send({"reply": number, **outcome})

    async def _send(self, message: dict[str, Any]) -> None:
        # `run` notices a closed socket and tidies up.
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):
            await self._socket.send_text(json.dumps(message, separators=(",", ":")))
