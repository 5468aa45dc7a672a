"""Carries operations out over httpx, and retries those that the service could not take."""

import asyncio
import functools
import inspect
import os
import random
import time
from collections.abc import Callable, Coroutine
from contextlib import closing
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import httpx

from . import operations
from .answers import ServiceError, refusal
from .operations import Call, Operation

DEFAULT_URL = "http://127.0.0.1:8000"

P = ParamSpec("P")
T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])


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
            error, advice = ServiceError(f"Cannot reach {self._url}: {outcome!r}"), ""
            temporary = not isinstance(
                outcome, httpx.UnsupportedProtocol | httpx.LocalProtocolError
            )
        self._give_up = self._give_up or time.monotonic() + self._retry_s
        self._pause_s = min(2 * self._pause_s, 2.0)
        pause = (int(advice) if advice.isdecimal() else self._pause_s) * random.uniform(1, 1.25)
        if not temporary or time.monotonic() + pause > self._give_up:
            raise error
        return pause


def _httpx_options(url: str, api_key: str | None, timeout_s: float) -> dict[str, Any]:
    key = api_key or os.environ.get("COFAR_API_KEY")
    return {
        "base_url": url,
        "headers": {"Authorization": f"Bearer {key.strip()}"} if key else {},
        "timeout": httpx.Timeout(timeout_s, connect=5),
    }


def _described(method: Method, operation: Callable[..., Any]) -> Method:
    """Give a method its operation's name, docstring and parameters."""
    functools.update_wrapper(method, operation, ("__name__", "__doc__"))
    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    signature = inspect.Signature([own, *inspect.signature(operation).parameters.values()])
    vars(method)["__signature__"] = signature
    return method


def _blocking(operation: Callable[P, Operation[T]]) -> "Callable[Concatenate[Client, P], T]":
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        with closing(operation(*args, **kwargs)) as steps:
            try:
                call = next(steps)
                while True:
                    call = steps.send(self._send(call))
            except StopIteration as done:
                value: T = done.value
                return value

    return _described(method, operation)


def _awaitable(
    operation: Callable[P, Operation[T]],
) -> "Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]]":
    async def method(self: "AsyncClient", /, *args: P.args, **kwargs: P.kwargs) -> T:
        with closing(operation(*args, **kwargs)) as steps:
            try:
                call = next(steps)
                while True:
                    call = steps.send(await self._send(call))
            except StopIteration as done:
                value: T = done.value
                return value

    return _described(method, operation)


class Client:
    """A connection to the service.

    Args:
        api_key: Taken from COFAR_API_KEY when None.
        timeout_s: Longest silence within one request.
        retry_s: How long to keep trying a service that is down, busy or full.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        api_key: str | None = None,
        *,
        timeout_s: float = 330,
        retry_s: float = 30,
    ) -> None:
        self._http, self._retry_s = httpx.Client(**_httpx_options(url, api_key, timeout_s)), retry_s

    def _send(self, call: Call) -> httpx.Response:
        retries = _Retries(self._http.base_url, self._retry_s)
        while True:
            try:
                response = self._http.request(call.method, call.path, **call.arguments)
                if call.is_answered_by(response):
                    return response
                time.sleep(retries.pause_after(response))
            except httpx.TransportError as error:
                time.sleep(retries.pause_after(error))

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    estimate = _blocking(operations.estimate)
    submit = _blocking(operations.submit)
    job = _blocking(operations.job)
    wait = _blocking(operations.wait)
    result = _blocking(operations.result)
    report = _blocking(operations.report)
    cancel = _blocking(operations.cancel)
    delete = _blocking(operations.delete)
    jobs = _blocking(operations.jobs)
    channel = _blocking(operations.channel)
    forget_channel = _blocking(operations.forget_channel)
    bcrb = _blocking(operations.bcrb)
    filter = _blocking(operations.receive_filter)
    waveform = _blocking(operations.waveform)


class AsyncClient:
    """`Client` for asyncio: the same arguments and methods, each awaited."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        api_key: str | None = None,
        *,
        timeout_s: float = 330,
        retry_s: float = 30,
    ) -> None:
        self._http, self._retry_s = (
            httpx.AsyncClient(**_httpx_options(url, api_key, timeout_s)),
            retry_s,
        )

    async def _send(self, call: Call) -> httpx.Response:
        retries = _Retries(self._http.base_url, self._retry_s)
        while True:
            try:
                response = await self._http.request(call.method, call.path, **call.arguments)
                if call.is_answered_by(response):
                    return response
                await asyncio.sleep(retries.pause_after(response))
            except httpx.TransportError as error:
                await asyncio.sleep(retries.pause_after(error))

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    estimate = _awaitable(operations.estimate)
    submit = _awaitable(operations.submit)
    job = _awaitable(operations.job)
    wait = _awaitable(operations.wait)
    result = _awaitable(operations.result)
    report = _awaitable(operations.report)
    cancel = _awaitable(operations.cancel)
    delete = _awaitable(operations.delete)
    jobs = _awaitable(operations.jobs)
    channel = _awaitable(operations.channel)
    forget_channel = _awaitable(operations.forget_channel)
    bcrb = _awaitable(operations.bcrb)
    filter = _awaitable(operations.receive_filter)
    waveform = _awaitable(operations.waveform)
