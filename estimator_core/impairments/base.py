"""What an impairment offers to the estimator. docs/impairments.md shows how to add one."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np

from ..conditioning.found import Correction, Impairments
from ..inference.fit import Proposal
from ..inference.task import Task
from ..inputs import Live
from ..numerics.arrays import decibels
from ..result import Result, WarmStart
from ..signals.kinds import SignalKind

EVERY_SIGNAL: tuple[SignalKind, ...] = get_args(SignalKind)


class Rank(IntEnum):
    """The order of the search. Specific causes come first, or general ones would absorb them."""

    PLAIN = 1
    SHARED = 2
    REMOVAL = 3
    SPECIFIC = 4
    GENERAL = 5
    STRUCTURAL = 6
    FAINT = 7
    LEFTOVERS = 8


class Alternative(NamedTuple):
    """Another account of the faults. `propose` tests any fit's residual, and refits if it must."""

    title: str
    rank: Rank
    propose: Proposal
    comparable: bool = True  # false if it takes data away, so that evidence cannot judge it
    tries: int = 2  # wins in a row, or fits in vain


class Impairment:
    """One kind of fault. Every method has a default that does nothing."""

    name: ClassVar[str]  # by which `ignore` turns it off
    signals: ClassVar[tuple[SignalKind, ...]] = ("pulsed",)  # under which it is looked for
    needs_one_waveform: ClassVar[bool] = False  # if so, it is not looked for in pulses that differ
    alternatives: ClassVar[tuple[Alternative, ...]] = ()
    # If given, the correction of this name is stored in the result and carried to the next frame.
    correction: ClassVar[type[Correction] | None] = None

    def without_leftovers(self, found: Impairments, least: float) -> Impairments:
        """Without this fault, if its relative power has shrunk below `least`."""
        return found

    def fields(self, found: Impairments, live: Live) -> dict[str, Any]:
        """Its own fields of the result."""
        return {}

    def describe(self, result: Result, found: Impairments) -> Iterator[str]:
        """Its sentences for the result's `findings`."""
        yield from ()

    def carried(self, start: Impairments, earlier: WarmStart, task: Task) -> Impairments:
        """With what the frame before had learned of it."""
        names, values = earlier.correction_names or (), earlier.correction_values
        if self.correction is None or self.name not in names or values is None:
            return start
        own = self.correction(np.real_if_close(values[np.array(names) == self.name]))
        suits = own.suits(task.received.shape)
        return start.with_correction(self.name, own if suits else None)


def over_noise(result: Result, level: float) -> str:
    return f"{decibels(level / max(result.noise_variance, 1e-300)):+.0f} dB against the noise"


def frequency_in_words(result: Result, cycles: float) -> str:
    rate = result.sample_rate_hz
    return f"{cycles * rate:+.5g} Hz" if rate else f"{cycles:+.4g} cycles per sample"
