"""Sparse Bayesian estimation of a radar's clutter channel impulse response (CCIR)."""

from .adaptation import (
    Environment,
    Filter,
    Target,
    WaveformDesign,
    design_waveform,
    mvdr_filter,
    scnr_db,
)
from .bound import bcrb
from .estimator import estimate
from .fields import from_arrays, to_arrays
from .result import Iteration, ModelScore, Result, WarmStart
from .simulation import Scene, simulate
from .waveforms import lfm

__all__ = [
    "Environment",
    "Filter",
    "Iteration",
    "ModelScore",
    "Result",
    "Scene",
    "Target",
    "WarmStart",
    "WaveformDesign",
    "bcrb",
    "design_waveform",
    "estimate",
    "from_arrays",
    "lfm",
    "mvdr_filter",
    "scnr_db",
    "simulate",
    "to_arrays",
]
