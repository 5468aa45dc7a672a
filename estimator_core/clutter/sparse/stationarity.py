"""Cheap tests that a frame is like the last, so that its model need not be chosen again.

A fault that matters, a jammer among them, raises what the fit leaves. New clutter shows in the
scan. Another model of the clutter shows in neither, but in the estimate itself.
"""

import numpy as np
from scipy import fft

from ...numerics.arrays import Array, power, ratio, row_energy, some
from ...options import pulse_model_of
from . import evidence
from .hypothesis import Hypothesis
from .leftovers import Leftovers

_NOISE_DRIFT = 0.02  # a fault that adds less to the noise costs under 0.1 dB
_DISTORTED_DRIFT = 0.25  # distortion is far from Gaussian, and moves it by 20 % from frame to frame
_STANDARD_ERRORS = 4.0  # a false alarm costs only time
_STILL_NOISY = 0.25  # of the usual residual; such samples are weighted generously
_MOST_BINS, _VALUES = 48, 8000  # keep the look under a millisecond; half as many large bins do
_LEAST_COHERENCE = 0.02  # squared; knowing of less would gain under 0.1 dB


def _noise_holds(levels: Array, validated: Array, spare_samples: float, drift: float) -> bool:
    """Whether (M,) noise levels, each from about so many samples, are still the validated ones."""
    allowed = max(drift, _STANDARD_ERRORS * (2 / max(spare_samples, 1)) ** 0.5)
    return bool(np.all(np.abs(levels - validated) <= allowed * validated))


def _local_noise_holds(hypothesis: Hypothesis) -> bool:
    """A few samples that were noisier could fall quiet, and hardly move the mean."""
    if (profile := hypothesis.impairments.local_profile) is None:
        return True
    left, raised = (
        power(Leftovers(hypothesis).left),
        hypothesis.records.conditioning.kept(profile) > 0,
    )
    return not raised.any() or bool(left[..., raised].mean() > _STILL_NOISY * left.mean())


def _circular_correlation(values: Array) -> Array:
    return np.asarray(fft.ifft2(power(fft.fft2(values.astype(np.complex64)))))


def seems_tied(hypothesis: Hypothesis) -> bool:
    """Whether a channel fitted as independent is correlated at any lag of antennas and pulses."""
    active = np.flatnonzero(hypothesis.optimum.state.variance.any((0, 1)))
    if not len(active):
        return False
    size = hypothesis.optimum.state.variance[..., 0].size * hypothesis.problem.pulses
    count = int(np.clip(_VALUES // size, _MOST_BINS // 2, _MOST_BINS))
    channel = hypothesis.channel(hypothesis.optimum, some(active, count))
    rows = np.ascontiguousarray(channel.reshape(-1, *channel.shape[2:]).transpose(2, 0, 1))
    energy = row_energy(rows)[..., None]
    lit = (energy > 0) * 1.0
    total = np.maximum(lit.sum((1, 2), keepdims=True), 1) ** 2
    coherence = power(_circular_correlation(rows * ratio(lit, np.sqrt(energy)))) / total
    chance = _circular_correlation(lit).real / total / rows.shape[2]
    # A few coherent bins are targets.
    surplus = np.sort(coherence - chance, 0)[: -1 - len(rows) // 8].sum(0) / len(rows)
    surplus[0, 0] = 0
    # Among hundreds of lags, with tails that are far from Gaussian.
    spread = 2 * _STANDARD_ERRORS * np.sqrt((chance**2).sum(0)) / len(rows)
    return bool(np.any(surplus > np.maximum(_LEAST_COHERENCE, spread)))


def model_holds(hypothesis: Hypothesis, validated: Array) -> bool:
    """Of a fit that confirmed an earlier frame's model. `validated` is in the caller's units."""
    step, state = hypothesis.optimum.step, hypothesis.optimum.state
    drift = _DISTORTED_DRIFT if hypothesis.impairments.distortion else _NOISE_DRIFT
    if not _noise_holds(hypothesis.residual_noise, validated, step.spare_samples.min(), drift):
        return False
    if not _local_noise_holds(hypothesis):
        return False
    if (
        state.prior.joint
        and not all(p.joint for p in hypothesis.priors)
        and evidence.channels_differ(step.own)
    ):
        return False
    open_to_ties = pulse_model_of(hypothesis.task.options) != "independent"
    return not (open_to_ties and state.basis.vectors is None and seems_tied(hypothesis))
