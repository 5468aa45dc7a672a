"""Puts the API together and serves it."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import metadata
from types import FrameType

import uvicorn
from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from worker.settings import Settings
from worker.store import fitness
from worker.supervision.janitor import Janitor

from .backend import Backend
from .edge import Edge
from .replies import openapi, problems
from .routes import calculations, channels, files, health, jobs, pages, recordings

_SHUTDOWN_PATIENCE_S = 3


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    backend: Backend = app.state.backend
    janitor = Janitor(backend.settings, backend.store, backend.storage)
    janitor.start()
    listener = asyncio.create_task(backend.notifications.listen())
    gc.freeze()  # a full collection would walk every module, for longer than a frame takes
    yield
    listener.cancel()
    janitor.stop()


def create_app() -> FastAPI:
    """The routes. They need `state.backend` to answer, but not to describe themselves."""
    app: FastAPI = FastAPIOffline(
        title="CoFAR clutter service",
        summary="Estimates a radar's clutter channel impulse response.",
        version=metadata.version("cofar"),
        redoc_url=None,
        lifespan=_lifespan,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    for module in (jobs, files, calculations, recordings, channels, pages, health):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=pages.STATIC))
    problems.install(app)
    openapi.install(app)
    return app


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # Waiting requests then answer with their job as it stands, instead of being cut off.
        self.config.app.inner.state.backend.closing = True  # type: ignore[union-attr]
        super().handle_exit(sig, frame)


def run(settings: Settings, host: str, port: int) -> None:
    app = create_app()
    app.state.backend = Backend(settings)
    fitness.check_at_start(settings)
    if not settings.owners:
        openapi.drop_security(app)
    config = uvicorn.Config(
        Edge(app, settings.root_path),
        host=host,
        port=port,
        log_config=None,
        access_log=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_SHUTDOWN_PATIENCE_S,
    )
    _Server(config).run()
