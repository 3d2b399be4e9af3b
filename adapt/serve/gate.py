"""What every request must pass: who it is for, where it comes from, its token and its size."""

import ipaddress
import secrets
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from adapt.serve.refusals import Refusal
from adapt.settings import Limits

_PRIVATE = "/api/", "/v1/"  # The page's own files hold nothing of a speaker's.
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
    that the site points at it. So without a token, `Host` must be a loopback name, and with or
    without one, a request that says where it comes from must come from this server's own page.
    """

    def __init__(self, app: ASGIApp, token: str | None, limits: Limits) -> None:
        self.app, self.token, self.limits = app, token, limits
        self.uploads, self.bytes_held = 0, 0  # Only the event loop touches these.

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        received, is_upload = 0, _is_upload(Headers(scope=scope))

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += (size := len(message.get("body", b"")))
            self.bytes_held += size
            self._check_size(received)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            self._check(scope["path"], Headers(scope=scope))
        except Refusal as refusal:
            return await refusal.response()(scope, receive, with_headers)
        self.uploads += is_upload
        try:
            return await self.app(scope, counted, with_headers)
        finally:
            self.uploads, self.bytes_held = self.uploads - is_upload, self.bytes_held - received

    def _check(self, path: str, headers: Headers) -> None:
        host, origin = headers.get("host", ""), headers.get("origin")
        if self.token is None and not is_loopback(_host_name(host)):
            raise Refusal(
                403, "wrong_host", "Without a token, this server answers only to localhost."
            )
        is_private = path.startswith(_PRIVATE)
        is_foreign = is_private and headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if is_foreign or origin not in (None, f"http://{host}", f"https://{host}"):
            raise Refusal(403, "wrong_origin", "Pages of other sites may not call this server.")
        scheme, _, given = headers.get("authorization", "").partition(" ")
        is_known = scheme.lower() == "bearer" and secrets.compare_digest(
            given.strip().encode("latin-1"), (self.token or "").encode()
        )
        if is_private and self.token is not None and not is_known:
            raise Refusal(401, "invalid_api_key", "This server needs its token as the API key.")
        if (length := headers.get("content-length", "")).isdecimal():
            self._check_size(int(length))
        room = _LARGEST_UPLOADS_AT_ONCE * self.limits.megabytes * 1e6
        if _is_upload(headers) and (self.uploads >= self.limits.waiting or self.bytes_held > room):
            raise Refusal(429, "queue_full", "Too many recordings are waiting. Try again shortly.")

    def _check_size(self, size: int) -> None:
        if size > self.limits.megabytes * 1e6:
            limit = f"An upload may have at most {self.limits.megabytes:g} MB."
            raise Refusal(413, "file_too_large", limit, "file")


def _is_upload(headers: Headers) -> bool:
    return headers.get("content-type", "").lower().startswith("multipart/")


def _host_name(header: str) -> str | None:
    with suppress(ValueError):
        return None if "@" in header else urlsplit(f"//{header}").hostname
    return None
