"""Everything that one frame hands to the next. `estimator_core.state` stores and restores it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..conditioning.found import Impairments
from ..numerics.arrays import Array


class Vetted(NamedTuple):
    """What a search for faults found, if it left no grave doubt."""

    impairments: Impairments  # with the noise's colour and shape, which a search learns afresh
    noise: Array  # (M,) of each channel, in the caller's units
    has_misfit: bool  # whether the residual has had a warning since, so that each frame tests it


@dataclass(frozen=True, eq=False)
class LearnedState:
    model: str  # the name of the one that won
    clutter: Mapping[str, Any]  # by its name, each model's own start, or None
    impairments: Impairments  # from which a search starts
    noise: Array  # (M,) of each channel, in the caller's units
    frames: float  # that it rests on, less what is forgotten by now
    excised: bool  # whether it had spoiled samples, which each frame has in other places
    hopped: bool  # the same for interference that hops
    same_waveforms: bool
    vetted: Vetted | None
