"""Carries operations out over httpx, and retries those that the service could not take."""

import asyncio
import ipaddress
import os
import random
import re
import time
from contextlib import closing
from typing import Any, TypeVar

import httpx

from .answers import ServiceError, refusal
from .operations import Call, Operation

DEFAULT_URL = "http://127.0.0.1:8000"

T = TypeVar("T")


def _unreachable(url: httpx.URL, error: httpx.TransportError) -> ServiceError:
    reason = re.sub(r"^\[Errno -?\d+\] ", "", str(error)) or type(error).__name__
    return ServiceError(f"Cannot reach the service at {url.copy_with(userinfo=b'')}: {reason}")


class _Retries:
    """Every operation is safe to repeat: those that make a job carry an Idempotency-Key."""

    def __init__(self, url: httpx.URL, retry_s: float) -> None:
        self._url, self._retry_s, self._pause_s = url, retry_s, 0.05
        self._give_up: float | None = None

    def pause_after(self, outcome: httpx.Response | httpx.TransportError) -> float:
        """Seconds to wait before another try. Raises when there should be none."""
        if isinstance(outcome, httpx.Response):
            error, advice = refusal(outcome), outcome.headers.get("Retry-After", "")
            temporary = outcome.status_code in (429, 502, 503, 507)
        else:
            error, advice = _unreachable(self._url, outcome), ""
            temporary = not isinstance(
                outcome, httpx.UnsupportedProtocol | httpx.LocalProtocolError
            )
        self._give_up = self._give_up or time.monotonic() + self._retry_s
        self._pause_s = min(2 * self._pause_s, 2.0)
        pause = (int(advice) if advice.isdecimal() else self._pause_s) * random.uniform(1, 1.25)
        if not temporary or (left := self._give_up - time.monotonic()) <= 0:
            raise error
        return min(pause, left)


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def _httpx_options(
    url: str, api_key: str | None, timeout_s: float, *, direct: bool = False
) -> dict[str, Any]:
    key = api_key or os.environ.get("COFAR_API_KEY")
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise ValueError(f"url: expected an address such as {DEFAULT_URL}; {error}") from None
    return {
        "base_url": address,
        "headers": {"Authorization": f"Bearer {key.strip()}"} if key else {},
        # A proxy from the environment cannot reach this machine's loopback, and would see the key.
        "mounts": dict.fromkeys(
            ("http://", "https://", "all://") * (direct or _is_this_machine(address.host))
        ),
        "timeout": httpx.Timeout(timeout_s, connect=5),
    }


class Blocking:
    def __init__(
        self,
        url: str,
        api_key: str | None,
        timeout_s: float,
        retry_s: float,
        *,
        direct: bool = False,
    ) -> None:
        self.http = httpx.Client(**_httpx_options(url, api_key, timeout_s, direct=direct))
        self._retry_s = retry_s

    def run(self, operation: Operation[T]) -> T:
        with closing(operation) as steps:
            try:
                call = next(steps)
                while True:
                    call = steps.send(self._send(call))
            except StopIteration as done:
                value: T = done.value
                return value

    def _send(self, call: Call) -> httpx.Response:
        retries = _Retries(self.http.base_url, self._retry_s)
        while True:
            try:
                response = self.http.request(call.method, call.path, **call.arguments)
                if call.is_answered_by(response):
                    return response
                time.sleep(retries.pause_after(response))
            except httpx.TransportError as error:
                time.sleep(retries.pause_after(error))


class Awaited:
    def __init__(self, url: str, api_key: str | None, timeout_s: float, retry_s: float) -> None:
        self.http = httpx.AsyncClient(**_httpx_options(url, api_key, timeout_s))
        self._retry_s = retry_s

    async def run(self, operation: Operation[T]) -> T:
        with closing(operation) as steps:
            try:
                call = next(steps)
                while True:
                    call = steps.send(await self._send(call))
            except StopIteration as done:
                value: T = done.value
                return value

    async def _send(self, call: Call) -> httpx.Response:
        retries = _Retries(self.http.base_url, self._retry_s)
        while True:
            try:
                response = await self.http.request(call.method, call.path, **call.arguments)
                if call.is_answered_by(response):
                    return response
                await asyncio.sleep(retries.pause_after(response))
            except httpx.TransportError as error:
                await asyncio.sleep(retries.pause_after(error))
