"""The covariance C of a dwell's clutter and noise, as an operator. No model ever forms it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from ..numerics.arrays import Array
from ..signals.operator import SignalOperator
from ..signals.timing import Timing

DEEPEST_NULL = 1e-12  # least noise, relative to the strongest echo, that a solve can resolve


class Covariance(ABC):
    """Dwells are conditioned (M, K, P) records."""

    @abstractmethod
    def solve(self, dwell: Array) -> Array:
        """C⁻¹ of a dwell."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Array:
        """A dwell of clutter and noise."""


class Observation(NamedTuple):
    """How the next dwell will be recorded, after conditioning."""

    model: SignalOperator
    first_delay: int  # of its bins, before any whitening
    timing: Timing
    noise: Array  # (M,) of each channel
    rotation: Array | None  # from the receivers to the channels
    tones: Array  # (T, P), each at its RMS amplitude
    distorted: Array | None  # (P,) share of the noise that follows the echoes

    @property
    def pulses(self) -> int:
        return len(self.timing.every)

    @property
    def tone_basis(self) -> Array:
        """(P, T) orthonormal."""
        return np.asarray(linalg.orth(self.tones.T)) if len(self.tones) else self.tones.T


class TargetEcho(NamedTuple):
    """s = receive ⊗ phases ⊗ record, for a point of unit amplitude."""

    receive: Array  # (M,)
    phases: Array  # (K,)
    model: SignalOperator
    channel: Array  # (N, R), of which `record` is the echo
    bin: int
    doppler: float
    sine: float

    @property
    def record(self) -> Array:
        """(P,), or (K, P) if the pulses differ."""
        model = self.model
        records = model.forward(np.repeat(self.channel[None], len(model.pulse_spectra), 0))
        return records if model.is_agile else np.asarray(records[0])

    @property
    def dwell(self) -> Array:
        return np.asarray(self.receive[:, None, None] * self.phases[:, None] * self.record)


class Response(NamedTuple):
    gain: float  # sᴴC⁻¹s: the SCNR of a target of unit power
    weights: Callable[[], Array]  # C⁻¹s
    gradient: Callable[[], Array] | None  # ∂ gain / ∂ conj(the model's waveforms)


class Forecast(Protocol):
    """What other waveforms would give. Each value comes with its gradient in conj(waveforms)."""

    def gains(self, waveforms: Array) -> tuple[Array, Array]:
        """(T,) sᴴC⁻¹s of each target."""

    def error(self, waveforms: Array) -> tuple[float, Array]:
        """The next estimate's bound, up to a factor."""


class FilterCovariance(Covariance):
    """One that a stored result gives for the next dwell, and so serves filters and design too."""

    @abstractmethod
    def respond(self, echo: TargetEcho) -> Response:
        """The optimum filter, which nulls the observation's tones as well."""

    @abstractmethod
    def clutter_output(self, taps: Array, echo: TargetEcho) -> float:
        """wᴴCw without the noise, and without any point of the model that is the target itself."""

    def forecast(self, echoes: Sequence[TargetEcho]) -> Forecast | None:
        """For the model's waveforms. It is needed where `respond` gives no gradient."""
        return None
