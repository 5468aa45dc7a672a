"""CoFAR: estimates a cognitive fully adaptive radar's clutter channel impulse response.

    result = cofar.estimate("dwell.npz")
    cofar.plot(result)

`Client` does the same on a service. Each name loads its libraries when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cofar_io.recording import Recording
    from estimator_core import (
        Detection,
        Environment,
        Filter,
        FixedScenario,
        Reflector,
        Result,
        Scenario,
        Scene,
        Target,
        Track,
        WaveformDesign,
        bcrb,
        design_waveform,
        lfm,
        mvdr_filter,
        scnr_db,
        simulate,
    )

    from .client import (
        AsyncClient,
        Client,
        InvalidRequestError,
        Job,
        JobError,
        NoWorkerWarning,
        RemoteResult,
        ServiceError,
        Turn,
    )
    from .library import (
        estimate,
        estimate_frames,
        load,
        plot,
        read,
        read_frames,
        save,
        save_detections,
        to_xarray,
    )

    __version__: str

__all__ = [
    "AsyncClient",
    "Client",
    "Detection",
    "Environment",
    "Filter",
    "FixedScenario",
    "InvalidRequestError",
    "Job",
    "JobError",
    "NoWorkerWarning",
    "Recording",
    "Reflector",
    "RemoteResult",
    "Result",
    "Scenario",
    "Scene",
    "ServiceError",
    "Target",
    "Track",
    "Turn",
    "WaveformDesign",
    "bcrb",
    "design_waveform",
    "estimate",
    "estimate_frames",
    "lfm",
    "load",
    "mvdr_filter",
    "plot",
    "read",
    "read_frames",
    "save",
    "save_detections",
    "scnr_db",
    "simulate",
    "to_xarray",
]

_HOMES = ("cofar.library", "estimator_core", "cofar.client")  # the first to export a name has it

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("cofar")
        if name == "client":
            return import_module("cofar.client")
        for home in map(import_module, _HOMES if name in __all__ else ()):
            if name in home.__all__:
                return globals().setdefault(name, getattr(home, name))
        raise AttributeError(f"module 'cofar' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
