"""What every request meets first: the prefix that a proxy serves us under, and HEAD."""

import re
from urllib.parse import urlsplit

import anyio
from fastapi import FastAPI
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import RedirectResponse
from starlette.types import Message, Receive, Scope, Send

from worker.settings import PATH_PREFIX

_OUR_PATHS = re.compile(r"/(v1|static|live|docs|session|healthz|readyz|metrics)(/|$)")


def _under(prefix: str, scope: Scope) -> Scope:
    """Alike whether the proxy took the prefix off or left it on."""
    path = scope["path"]
    # A client of release 1.0 puts its own prefix before a link that has one.
    while f"{path}/".startswith(f"{prefix}/") and not _OUR_PATHS.match(path):
        path = path.removeprefix(prefix)
    return {**scope, "root_path": prefix, "path": prefix + path}


class Edge:
    def __init__(self, inner: FastAPI, root_path: str) -> None:
        self.inner, self._root_path = inner, root_path.rstrip("/")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.inner(scope, receive, send)
        told = Headers(scope=scope).get("x-forwarded-prefix", "").rstrip("/")
        if prefix := self._root_path or (told if re.fullmatch(PATH_PREFIX, told) else ""):
            scope = _under(prefix, scope)
            if scope["path"] == prefix:  # the page's links are relative to the slash
                return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        only_head = scope["method"] == "HEAD"

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                # Behind a proxy, the scheme and host that we know are not the caller's.
                if (target := urlsplit(headers.get("location", ""))).netloc:
                    path = "/" + target.path.lstrip("/")
                    headers["location"] = path + f"?{target.query}" * bool(target.query)
                await send(message)
                if only_head:
                    await send({"type": "http.response.body"})
            elif not only_head:
                await send(message)
            elif message.get("more_body"):
                stream.cancel()

        with anyio.CancelScope() as stream:
            await self.inner({**scope, "method": "GET"} if only_head else scope, receive, answer)
