"""The Bayesian Cramér-Rao bound for given variances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .clutter.sparse.solvers.base import Rows, Scan, support_of
from .clutter.sparse.solvers.exact import ExactSolver
from .conditioning import whitening
from .inputs import noise_variances, whitener_for
from .numerics.arrays import Array, row_energy
from .numerics.checks import check_choice, check_integer, numeric_array, vector
from .numerics.polling import Poll, never_interrupt
from .signals.kinds import SWEPT, SignalKind, signal_for
from .signals.operator import SignalOperator
from .signals.waveforms import as_sent, for_pulses
from .signals.windows import Window

_MOST_JOINTLY = 2048  # unknowns in one dense system, which takes a second or two


@dataclass(frozen=True)
class BoundProblem:
    """Checked arguments of `bcrb`, with the noise whitened."""

    model: SignalOperator
    variance: Array  # (N, M, R)
    noise: Array  # (M,)
    mode_powers: Array  # distinct eigenvalues of the pulse covariance
    mode_counts: Array
    tied: Array | None = None  # (K, modes) root of that covariance, if the pulses also differ

    def total(self, poll: Poll = never_interrupt) -> float:
        known: dict[bytes, float] = {}
        total = 0.0
        for receiver, level in enumerate(self.noise):
            snr = self.variance[:, receiver] / level
            if (key := snr.tobytes()) not in known:
                known[key] = self._in_unit_noise(snr, poll)
            total += float(level * known[key])
        return total

    def _in_unit_noise(self, variance: Array, poll: Poll) -> float:
        if self.tied is not None:
            return _jointly(self.model, variance, self.tied, poll)
        models = [*map(self.model.of_pulse, range(len(self.model.pulse_spectra)))]
        total = 0.0
        for model in models:
            solver, silence = ExactSolver(model, poll), np.zeros((1, 1, model.samples), complex)
            for scale, count in zip(self.mode_powers, self.mode_counts, strict=True):
                found = solver.posterior(Rows(model, silence), scale * variance, 1.0, Scan.NONE)
                total += count * found.variance.sum() / len(models)
        return float(total)


def _jointly(model: SignalOperator, variance: Array, root: Array, poll: Poll) -> float:
    """No basis parts correlated pulses that differ, so all their modes make one system."""
    support = support_of(variance)
    gain = np.sqrt(variance[model.locate(support)])
    information = np.eye(root.shape[1] * len(support), dtype=complex)
    for pulse, row in enumerate(root):
        poll()
        gram = model.of_pulse(pulse).gram(support, support).conj() * np.outer(gain, gain)
        information += np.kron(np.outer(row.conj(), row), gram)
    powers = np.kron(row_energy(root.T), gain**2)
    return float(powers @ linalg.inv(information).diagonal().real) if len(support) else 0.0


def _root(covariance: ArrayLike, variance: Array) -> Array:
    powers, vectors = linalg.eigh(np.asarray(covariance, complex))
    kept = powers > 1e-14 * powers[-1]
    if (size := kept.sum() * np.count_nonzero(variance, (0, 2)).max()) > _MOST_JOINTLY:
        raise ValueError(
            f"pulse_covariance: where the pulses differ, expected its rank times the bins with "
            f"clutter to be at most {_MOST_JOINTLY}; got {size}. An estimate gives its own bcrb"
        )
    return np.asarray(vectors[:, kept] * np.sqrt(powers[kept]))


def _pulse_modes(covariance: ArrayLike | None, pulses: int) -> tuple[Array, Array]:
    if covariance is None:
        return np.ones(1), np.array([pulses])
    matrix = numeric_array("pulse_covariance", covariance)
    square = matrix.shape == (pulses, pulses)
    if not square or np.abs(matrix - matrix.conj().T).max() > 1e-6 * np.abs(matrix).max():
        raise ValueError(
            f"pulse_covariance: expected a Hermitian {pulses} x {pulses} matrix for "
            f"pulses={pulses}; got shape {matrix.shape}"
        )
    powers = linalg.eigvalsh(matrix)
    if powers[-1] <= 0 or powers[0] < -1e-6 * powers[-1]:
        raise ValueError("pulse_covariance: expected a positive semidefinite matrix")
    powers = powers[powers > 1e-14 * powers[-1]]
    _, first, counts = np.unique(np.log(powers).round(8), return_index=True, return_counts=True)
    return powers[first], counts


def _operator(kind: SignalKind, waveforms: Array, bins: int, window: Window) -> SignalOperator:
    check_choice("signal", kind, SignalKind)
    cells, rest = divmod(bins, length := waveforms.shape[-1])
    signal = signal_for(kind, waveforms, window=window, oversampling=cells)
    if kind != "pulsed" and (rest or (kind == "periodic" and cells > 1)):
        raise ValueError(
            f'prior_variance: under signal="{kind}", expected {"a multiple of " * (kind in SWEPT)}'
            f"the waveform's {length} range bins; got {bins}"
        )
    if (samples := signal.record_length(waveforms, bins)) < length and kind == "pulsed":
        raise ValueError(
            f"prior_variance: {bins} range bins under window={window!r} mean a record "
            "shorter than the waveform"
        )
    return signal.dwell_operator(waveforms, samples)


def check_bound(
    waveforms: ArrayLike | Sequence[ArrayLike],
    prior_variance: ArrayLike,
    noise_variance: ArrayLike,
    pulses: int = 1,
    receivers: int | None = None,
    window: Window = "full",
    pulse_covariance: ArrayLike | None = None,
    noise_autocorrelation: ArrayLike | None = None,
    signal: SignalKind = "pulsed",
) -> BoundProblem:
    check_choice("window", window, Window)
    check_integer("pulses", pulses, 1)
    if receivers is not None:
        check_integer("receivers", receivers, 1)
    transmitted = as_sent(waveforms)
    pulses = transmitted.shape[1] if transmitted.ndim == 3 and pulses == 1 else pulses
    transmitted = for_pulses(transmitted, pulses)
    variance = numeric_array("prior_variance", prior_variance, real=True)
    if variance.ndim == 1:
        variance = variance[None, None]
    if (
        variance.ndim != 3
        or len(variance) not in (1, len(transmitted))
        or variance.shape[1] not in (1, receivers or variance.shape[1])
        or variance.min() < 0
    ):
        raise ValueError(
            f"prior_variance: expected non-negative values of shape (R,) or (N, M, R) with "
            f"N = {len(transmitted)}; got shape {np.shape(prior_variance)}"
        )
    shape = (len(transmitted), receivers or variance.shape[1], variance.shape[2])
    model, whitener = _operator(signal, transmitted, shape[2], window), whitening.WHITE
    if noise_autocorrelation is not None:
        if signal != "pulsed":
            raise ValueError(f'noise_autocorrelation: it has no meaning under signal="{signal}"')
        lags = vector("noise_autocorrelation", noise_autocorrelation)
        whitener = whitener_for(lags, model.samples)
        model = model.filtered(whitener.taps)
    level = noise_variances(noise_variance, shape[1]) * whitener.gain
    modes = _pulse_modes(pulse_covariance, pulses)
    peak = variance.max() * modes[0].max() * row_energy(model.waveforms).max() / level.min()
    if peak > 1e14:
        raise ValueError(
            f"noise_variance: expected a peak SNR of at most 140 dB; got {10 * np.log10(peak):.0f}"
        )
    variance = np.broadcast_to(variance, shape)
    tied = (
        _root(pulse_covariance, variance)
        if pulse_covariance is not None and model.is_agile
        else None
    )
    return BoundProblem(model, variance, level, *modes, tied)


def bcrb(
    waveforms: ArrayLike | Sequence[ArrayLike],
    prior_variance: ArrayLike,
    noise_variance: ArrayLike,
    pulses: int = 1,
    receivers: int | None = None,
    window: Window = "full",
    pulse_covariance: ArrayLike | None = None,
    noise_autocorrelation: ArrayLike | None = None,
    signal: SignalKind = "pulsed",
) -> float:
    """K Σₘ tr (XᴴRᵥ⁻¹X + Ψₘ⁻¹)⁻¹: the least expected total squared error of any CCIR estimate.

    Args:
        waveforms: (N, L) or (L,); or (N, K, L) if each pulse has its own.
        prior_variance: (N, M, R), or (R,) when all channels share it; zero for an empty bin.
        noise_variance: Per sample, one value or one per receiver.
        pulses: K, unless the waveforms give it.
        receivers: M, when `prior_variance` does not give it.
        window: As in `estimate`; with R it sets the record length.
        pulse_covariance: (K, K) B of the prior Ψ ⊗ B; independent pulses when None.
        noise_autocorrelation: The noise's colour; its level stays `noise_variance`.
        signal: As in `estimate`. For a sweep or FMCW, `waveforms` are what was sent at each
            sample, often ones, and R over their length is the oversampling.
    """
    return check_bound(
        waveforms,
        prior_variance,
        noise_variance,
        pulses,
        receivers,
        window,
        pulse_covariance,
        noise_autocorrelation,
        signal,
    ).total()
