"""Who may read and who may write."""

import hmac
import ipaddress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from curvewatch.api.responses import refusal

_GUARDED = ("/v1/", "/metrics")
_READING = frozenset(("GET", "HEAD", "OPTIONS"))


@dataclass(frozen=True)
class Access:
    """With a write token, all data needs a token; the read token is enough for reading.

    `hosts` are the names that the service answers to beside addresses and localhost, or None for
    any. Without tokens that check is what stops a site that points its own name at 127.0.0.1.
    """

    write_token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    hosts: frozenset[str] | None = None


class Guard:
    """Middleware. The page's own files, the API's description and the probes are open to all."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._last_good_host: str | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refused = None
        if scope["type"] == "http" and scope["path"].startswith(_GUARDED):
            headers = Headers(scope=scope)
            writing = scope["method"] not in _READING
            refused = (
                self._check_host(headers.get("host", ""))
                or (_check_site(headers) if writing else None)
                or self._check_token(headers, writing)
            )
        await (refused or self._app)(scope, receive, send)

    def _check_host(self, host: str) -> Response | None:
        if self._access.hosts is None or host == self._last_good_host:
            return None
        name = _hostname(host)
        if name in ("", "localhost") or name in self._access.hosts or _is_address(name):
            self._last_good_host = host
            return None
        return refusal(
            403,
            f"This service does not answer to the name {name[:100]!r}; "
            "start it with --allow-host NAME, or with a token.",
        )

    def _check_token(self, headers: Headers, writing: bool) -> Response | None:
        if self._access.write_token is None:
            return None
        scheme, _, token = headers.get("authorization", "").partition(" ")
        given = token.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
        if _matches(given, self._access.write_token):
            return None
        if _matches(given, self._access.read_token):
            return refusal(403, "This token may only read.") if writing else None
        cause = "This token is not valid." if given else "Send 'Authorization: Bearer TOKEN'."
        return refusal(401, cause, {"WWW-Authenticate": "Bearer"})


def _matches(given: bytes, token: str | None) -> bool:
    return token is not None and hmac.compare_digest(given, token.encode())


def _check_site(headers: Headers) -> Response | None:
    """Browsers say where a request comes from. Other programs say nothing, and pass."""
    if (site := headers.get("sec-fetch-site")) is not None:
        own = site in ("same-origin", "none")
    else:
        origin = headers.get("origin")
        own = origin is None or origin.partition("://")[2] == headers.get("host")
    return None if own else refusal(403, "A page from another site may not write to this service.")


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or host
    except ValueError:
        return host


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
