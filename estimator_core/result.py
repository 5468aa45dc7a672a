"""What `estimate` returns."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .model import Window
from .priors import Method

SPEED_OF_LIGHT_M_S = 299_792_458.0


@dataclass(frozen=True)
class Iteration:
    """One row of the trace."""

    iteration: int
    change: float  # RMS relative distance of the learned values from their fixed point
    active: int  # hyperparameters above zero
    noise_variance: float
    seconds: float  # since the estimate began
    log_evidence: float | None  # exact solver
    cg_steps: int | None  # CG solver


@dataclass(frozen=True)
class ModelScore:
    """How one prior fared when the method or the group length was left to the data."""

    method: Method
    group_length: int
    score: float  # screened penalised log evidence in nats, relative to the best
    penalised_evidence: float | None  # exact, for the priors that were fitted


@dataclass(frozen=True)
class WarmStart:
    """The part of a `Result` that a later estimate starts from."""

    prior_variance: Array
    receiver_noise_variance: Array
    delays: Array
    method: Method
    group_length: int


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """An estimate for N transmitters, M receivers, K pulses and R range bins."""

    ccir: Array  # (N, M, K, R) posterior mean
    delays: Array  # (R,) samples
    prior_variance: Array  # (N, M, R)
    posterior_variance: Array  # (N, M, R), averaged over pulses
    hyperparameters: Array  # (N, M, groups), or (groups,) under a joint prior
    noise_variance: float  # per sample, averaged over receivers
    bcrb: float  # bound on the total squared error of `ccir`, at the learned variances
    trace: tuple[Iteration, ...]
    converged: bool
    warnings: tuple[str, ...]
    method: Method
    group_length: int
    solver: str
    pulse_model: str
    window: Window
    model_scores: tuple[ModelScore, ...]
    receiver_noise_variance: Array  # (M,)
    matched_filter_power: Array  # (N, M, R), in the units of `prior_variance`
    waveforms: Array  # (N, L) as transmitted
    receiver_filter: Array  # taps folded into the waveforms
    whitening_filter: Array  # taps that whiten the noise without changing its power
    warm_started: bool
    pulse_covariance: Array | None = None  # (K, K) B, under the correlated model
    doppler_spectrum: Array | None = None  # (K,) at `doppler_frequencies`, averaging 1
    sample_rate_hz: float | None = None

    @property
    def metres_per_sample(self) -> float | None:
        return SPEED_OF_LIGHT_M_S / (2 * self.sample_rate_hz) if self.sample_rate_hz else None

    @property
    def range_m(self) -> Array | None:
        """(R,) monostatic range from the record's first sample, when the sample rate is known."""
        return self.delays * self.metres_per_sample if self.metres_per_sample else None

    @property
    def doppler_frequencies(self) -> Array:
        """(K,) cycles per pulse."""
        return np.fft.fftshift(np.fft.fftfreq(self.ccir.shape[2]))

    @property
    def active_bins(self) -> Array:
        """Indices of the range bins at which any channel holds clutter."""
        return np.flatnonzero(self.prior_variance.any((0, 1)))

    def __repr__(self) -> str:
        return (
            f"Result(ccir{self.ccir.shape}, method={self.method!r}, "
            f"group_length={self.group_length}, pulse_model={self.pulse_model!r}, "
            f"noise_variance={self.noise_variance:.4g}, bcrb={self.bcrb:.4g}, "
            f"converged={self.converged}, warnings={self.warnings})"
        )
