"""Cheap tests that a frame is like the last, so that its model need not be chosen again.

A fault that matters, a jammer among them, raises what the fit leaves. New clutter shows in the
scan. Another model of the clutter shows in neither, but in the estimate itself.
"""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, ratio, row_energy, some
from ..options import pulse_model_of
from . import evidence
from .misfit import Misfit
from .trial import Trial

_NOISE_DRIFT = 0.02  # a fault that adds less to the noise costs under 0.1 dB
_DISTORTED_DRIFT = 0.25  # distortion is far from Gaussian, and moves it by 20 % from frame to frame
_STANDARD_ERRORS = 4.0  # a false alarm costs only time
_STILL_NOISY = 0.25  # of the usual residual; such samples are weighted generously
_MOST_BINS, _VALUES = 48, 8000  # keep the look under a millisecond; half as many large bins do
_LEAST_COHERENCE = 0.02  # squared; knowing of less would gain under 0.1 dB


def _noise_holds(levels: Array, vetted: Array, spare_samples: float, drift: float) -> bool:
    """Whether (M,) noise levels, each from about so many samples, are still the vetted ones."""
    allowed = max(drift, _STANDARD_ERRORS * (2 / max(spare_samples, 1)) ** 0.5)
    return bool(np.all(np.abs(levels - vetted) <= allowed * vetted))


def _local_noise_holds(trial: Trial) -> bool:
    """A few samples that were noisier could fall quiet, and hardly move the mean."""
    if (profile := trial.impairments.local_profile) is None:
        return True
    left, raised = Misfit(trial).left_power, profile[trial.conditioning.order :] > 0
    return not raised.any() or bool(left[..., raised].mean() > _STILL_NOISY * left.mean())


def _circular_correlation(values: Array) -> Array:
    return np.asarray(fft.ifft2(power(fft.fft2(values.astype(np.complex64)))))


def looks_tied(trial: Trial) -> bool:
    """Whether a channel fitted as independent is correlated at any lag of antennas and pulses."""
    active = np.flatnonzero(trial.fit.state.variance.any((0, 1)))
    if not len(active):
        return False
    size = trial.fit.state.variance[..., 0].size * trial.problem.pulses
    count = int(np.clip(_VALUES // size, _MOST_BINS // 2, _MOST_BINS))
    channel = trial.channel(trial.fit, some(active, count))
    rows = np.ascontiguousarray(channel.reshape(-1, *channel.shape[2:]).transpose(2, 0, 1))
    energy = row_energy(rows)[..., None]
    lit = (energy > 0) * 1.0
    total = np.maximum(lit.sum((1, 2), keepdims=True), 1) ** 2
    coherence = power(_circular_correlation(rows * ratio(lit, np.sqrt(energy)))) / total
    chance = _circular_correlation(lit).real / total / rows.shape[2]
    surplus = (coherence - chance).mean(0)
    surplus[0, 0] = 0
    # Among hundreds of lags, with tails that are far from Gaussian.
    spread = 2 * _STANDARD_ERRORS * np.sqrt((chance**2).sum(0)) / len(rows)
    return bool(np.any(surplus > np.maximum(_LEAST_COHERENCE, spread)))


def model_holds(trial: Trial, vetted: Array) -> bool:
    """Of a trial that confirmed an earlier frame's variances. `vetted` is in the caller's units."""
    step, state = trial.fit.step, trial.fit.state
    drift = _DISTORTED_DRIFT if trial.impairments.distortion else _NOISE_DRIFT
    if not _noise_holds(trial.residual_noise, vetted, step.spare_samples.min(), drift):
        return False
    if not _local_noise_holds(trial):
        return False
    if (
        state.prior.joint
        and not all(p.joint for p in trial.priors)
        and evidence.channels_differ(step.own)
    ):
        return False
    open_to_ties = pulse_model_of(trial.task.options) != "independent"
    return not (open_to_ties and state.basis.vectors is None and looks_tied(trial))
