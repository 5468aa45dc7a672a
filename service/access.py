"""Who is asking, and whether a browser was tricked into asking."""

import hmac
import ipaddress
import socket
from contextlib import suppress
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from worker.settings import Settings, derived

COOKIE = "cofar_session"
ANONYMOUS = "anonymous"


def session_token(key: str) -> str:
    """What a browser keeps in place of the key. It stops working when the key is withdrawn."""
    return derived(key, "session")


def _refuse_other_origins(request: Request) -> None:
    headers = request.headers
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    followed_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    if site is not None and site not in ("same-origin", "none") and not followed_link:
        raise HTTPException(403, "Origin: pages from another origin may not use this service")
    if (
        origin is not None
        and site != "same-origin"
        and origin.partition("://")[2] not in (headers.get("host"), headers.get("x-forwarded-host"))
    ):
        raise HTTPException(403, "Origin: pages from another origin may not use this service")


class Access:
    def __init__(self, settings: Settings) -> None:
        self._owners = {session_token(key): owner for key, owner in settings.owners.items()}
        names = ("localhost", socket.gethostname(), *settings.allowed_hosts)
        self._hosts = {name.lower() for name in names}

    @property
    def needs_key(self) -> bool:
        return bool(self._owners)

    def owner(self, request: Request, bearer: str | None) -> str:
        """The name under which the caller's jobs and channels are kept."""
        if not self.needs_key:
            self._refuse_unknown_host(request)
            _refuse_other_origins(request)
            return ANONYMOUS
        token = session_token(bearer) if bearer else request.cookies.get(COOKIE, "")
        given = token.encode(errors="replace")
        # Digests of one length, and no early exit, so timing says nothing about any key.
        found = [
            o for known, o in self._owners.items() if hmac.compare_digest(known.encode(), given)
        ]
        if not found:
            detail = (
                "Authorization: expected `Bearer` and a valid API key. In a browser, sign in at /"
            )
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if not bearer:
            _refuse_other_origins(request)
        return found[0]

    def _refuse_unknown_host(self, request: Request) -> None:
        """A stranger's domain can be pointed at this machine, making their page same-origin."""
        with suppress(ValueError):
            name = urlsplit("//" + request.headers.get("host", "localhost")).hostname or ""
            if name in self._hosts or ipaddress.ip_address(name):
                return
        raise HTTPException(
            403, "Host: expected localhost, an address, or a name in COFAR_ALLOWED_HOSTS"
        )
