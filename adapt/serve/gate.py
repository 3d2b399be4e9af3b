"""What every request and socket must pass: whom it is for, its origin, its token and its size."""

import ipaddress
import secrets
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapt.serve.refusals import Refusal
from adapt.settings import Limits

_PRIVATE = "/api/", "/v1/"  # The page's own files hold nothing of a speaker's.
_FOR_APPS, _KEY_PROTOCOL = "/v1/", "openai-insecure-api-key."
_TO_ANY_ORIGIN = {
    "Access-Control-Allow-Origin": "*",
    "Cross-Origin-Resource-Policy": "cross-origin",
}
_LARGEST_UPLOADS_AT_ONCE = 5
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


def is_loopback(host: str | None) -> bool:
    with suppress(ValueError):
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


class Gate:
    """A page on another site can make a browser call this machine, by its address or by a name
    that the site points at it. So without a token, `Host` must be a loopback name, and a request
    that says where it comes from must come from this server's own page. Only one that has the token
    may come from elsewhere, as those of desktop apps and extensions do, and only to `/v1`.
    """

    def __init__(self, app: ASGIApp, token: str | None, limits: Limits) -> None:
        self.app, self.token, self.limits = app, token, limits
        self.uploads, self.bytes_held = 0, 0  # Only the event loop touches these.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        headers, received = Headers(scope=scope), 0
        is_upload = _is_upload(headers) or scope["type"] == "websocket"
        is_for_apps = self.token is not None and scope["path"].startswith(_FOR_APPS)
        is_preflight = is_for_apps and scope.get("method") == "OPTIONS"  # It never has the token.
        is_trusted = is_for_apps and self._has_token(scope)

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += (size := len(message.get("body", b"")))
            self.bytes_held += size
            self._check_size(received)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                shared = _TO_ANY_ORIGIN if is_trusted or is_preflight else {}
                MutableHeaders(scope=message).update(_HEADERS | shared)
            await send(message)

        if is_preflight:
            return await _preflight(headers)(scope, receive, with_headers)
        try:
            self._check_caller(scope, may_be_foreign=is_trusted)
            self._check_room(headers, is_upload=is_upload)
        except Refusal as refusal:
            return await refusal.response()(scope, receive, with_headers)
        self.uploads += is_upload
        try:
            return await self.app(scope, counted, with_headers)
        finally:
            self.uploads, self.bytes_held = self.uploads - is_upload, self.bytes_held - received

    def _has_token(self, scope: Scope) -> bool:
        """A browser cannot give a socket a header, and names it as a protocol, as at OpenAI."""
        scheme, _, bearer = Headers(scope=scope).get("authorization", "").partition(" ")
        given = [bearer.strip()] * (scheme.lower() == "bearer")
        protocols = scope.get("subprotocols", ())
        given += (x.removeprefix(_KEY_PROTOCOL) for x in protocols if x.startswith(_KEY_PROTOCOL))
        token = (self.token or "").encode()
        return any(secrets.compare_digest(x.encode("latin-1"), token) for x in given[:2])

    def _check_caller(self, scope: Scope, *, may_be_foreign: bool) -> None:
        headers = Headers(scope=scope)
        host, origin = headers.get("host", ""), headers.get("origin")
        if self.token is None and not is_loopback(_host_name(host)):
            raise Refusal(
                403, "wrong_host", "Without a token, this server answers only to localhost."
            )
        is_private = scope["path"].startswith(_PRIVATE) or scope["type"] != "http"
        is_foreign = is_private and headers.get("sec-fetch-site") in ("cross-site", "same-site")
        is_foreign |= origin not in (None, f"http://{host}", f"https://{host}")
        if is_foreign and not may_be_foreign:
            message = (
                "Pages of other sites may not call this server. For an app that is built like "
                "one, start the server with --token, and give that as the API key."
            )
            raise Refusal(403, "wrong_origin", message)
        if is_private and self.token is not None and not self._has_token(scope):
            raise Refusal(401, "invalid_api_key", "This server needs its token as the API key.")

    def _check_room(self, headers: Headers, *, is_upload: bool) -> None:
        if (length := headers.get("content-length", "")).isdecimal():
            self._check_size(int(length))
        room = _LARGEST_UPLOADS_AT_ONCE * self.limits.megabytes * 1e6
        if is_upload and (self.uploads >= self.limits.waiting or self.bytes_held > room):
            raise Refusal(429, "queue_full", "Too many recordings are waiting. Try again shortly.")

    def _check_size(self, size: int) -> None:
        if size > self.limits.megabytes * 1e6:
            limit = f"An upload may have at most {self.limits.megabytes:g} MB."
            raise Refusal(413, "file_too_large", limit, "file")


def _preflight(asked: Headers) -> Response:
    allowed = {
        "Access-Control-Allow-Methods": "GET, POST",
        "Access-Control-Allow-Headers": asked.get(
            "access-control-request-headers", "authorization"
        ),
        "Access-Control-Allow-Private-Network": "true",
    }
    return Response(status_code=204, headers=allowed)


def _is_upload(headers: Headers) -> bool:
    kind = headers.get("content-type", "").lower()
    return kind.startswith(("multipart/", "application/octet-stream"))


def _host_name(header: str) -> str | None:
    with suppress(ValueError):
        return None if "@" in header else urlsplit(f"//{header}").hostname
    return None
