"""The WebSocket of OpenAI's realtime transcription."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from adapt.errors import AdaptError
from adapt.serve.apps.realtime_events import Append, ClientEvent, read_event
from adapt.serve.apps.realtime_session import Event, RealtimeSession, new_id
from adapt.serve.refusals import Refusal, refusal_of
from adapt.serve.service import Service

LARGEST_EVENT = 21 << 20  # bytes; OpenAI takes 15 MiB of audio, which Base64 makes larger
_MOST_WAITING = 2 << 20  # bytes of events; beyond that the client must wait
_IDLE_SECONDS = 600


class _Inbox:
    """Events are read while earlier ones are worked on, so that waiting audio is heard together."""

    def __init__(self, socket: WebSocket) -> None:
        self._socket, self._waiting, self._bytes = socket, list[str | bytes](), 0
        self._changed, self._is_closed = asyncio.Condition(), False

    async def fill(self) -> None:
        while not self._is_closed:
            message = {}
            with suppress(TimeoutError):
                message = dict(await asyncio.wait_for(self._socket.receive(), _IDLE_SECONDS))
            async with self._changed:
                self._is_closed = message.get("type") != "websocket.receive"
                self._waiting.append(content := message.get("text") or message.get("bytes") or "")
                self._bytes += 1 + len(content)
                self._changed.notify_all()
                await self._changed.wait_for(lambda: self._bytes < _MOST_WAITING)

    async def take(self) -> list[str | bytes]:
        """All that has come, or nothing once the client has gone."""
        async with self._changed:
            await self._changed.wait_for(lambda: self._waiting or self._is_closed)
            taken, self._waiting, self._bytes = self._waiting, [], 0
            self._changed.notify_all()
        return [] if self._is_closed else taken


def realtime_routes(service: Service) -> APIRouter:
    routes = APIRouter(prefix="/v1")

    @routes.websocket("/realtime")
    async def realtime(socket: WebSocket, model: str | None = None) -> None:
        async def send(event: Event) -> None:
            await socket.send_json({"event_id": new_id("event"), **event})

        try:
            session = await run_in_threadpool(RealtimeSession, service, model)
        except (Refusal, AdaptError) as error:
            return await socket.send_denial_response(refusal_of(error).response())
        await socket.accept("realtime" if "realtime" in socket.scope["subprotocols"] else None)
        filling = asyncio.ensure_future((inbox := _Inbox(socket)).fill())
        try:
            with suppress(WebSocketDisconnect):
                await send(session.described("session.created"))
                while messages := await inbox.take():
                    for answer in await run_in_threadpool(list, _answers(session, messages)):
                        await send(answer)
        finally:
            filling.cancel()
        return None

    return routes


def _answers(session: RealtimeSession, messages: list[str | bytes]) -> Iterator[Event]:
    """A mistake gets an error, and the session goes on."""
    for event in _joined(messages):
        try:
            if isinstance(event, ValidationError):
                raise event
            yield from session.answers(event)
        except (Refusal, AdaptError, ValidationError) as error:
            cause = {"event_id": getattr(event, "event_id", None)}
            yield {"type": "error", "error": refusal_of(error).described() | cause}


def _joined(messages: list[str | bytes]) -> list[ClientEvent | ValidationError]:
    events: list[ClientEvent | ValidationError] = []
    for message in messages:
        try:
            event = read_event(message)
        except ValidationError as error:
            events.append(error)
            continue
        if isinstance(event, Append) and events and isinstance(events[-1], Append):
            events[-1].audio += event.audio
        else:
            events.append(event)
    return events
