"""Cheap tests that a frame is like the last, so that its model need not be chosen again.

A fault that matters, a jammer among them, raises what the fit leaves. New clutter shows in the
scan. Another model of the clutter shows in neither, but in the estimate itself.
"""

import numpy as np

from ..numerics.arrays import Array, power, ratio, row_energy
from ..options import pulse_model_of
from . import evidence
from .trial import Trial

_NOISE_DRIFT = 0.02  # a fault that adds less to the noise costs under 0.1 dB
_STANDARD_ERRORS = 4.0  # a false alarm costs only time
_LEAST_COHERENCE = 0.02  # squared; knowing of less would gain under 0.1 dB


def _noise_holds(levels: Array, vetted: Array, spare_samples: float) -> bool:
    """Whether (M,) noise levels, each from about so many samples, are still the vetted ones."""
    allowed = max(_NOISE_DRIFT, _STANDARD_ERRORS * (2 / max(spare_samples, 1)) ** 0.5)
    return bool(np.all(np.abs(levels - vetted) <= allowed * vetted))


def _coheres(first: Array, second: Array) -> bool:
    """Whether the rows of two arrays, one for each coefficient, are correlated beyond chance."""
    count = first.shape[1]
    if not first.size:
        return False
    products = np.einsum("ak,ak->a", first, second.conj())
    squared = ratio(power(products), row_energy(first) * row_energy(second))
    chance = _STANDARD_ERRORS / count / len(first) ** 0.5
    return bool(squared.mean() - 1 / count > max(_LEAST_COHERENCE, chance))


def looks_tied(trial: Trial) -> bool:
    """Whether a channel fitted as independent is alike from pulse to pulse, or across receivers."""
    for part, posterior in trial.fit.step.parts:
        count, shape = len(posterior.support), (part.records.receivers, part.records.pulses)
        mean = posterior.mean.T.reshape(count, *shape)
        pairs = [(mean[..., lag:], mean[..., :-lag]) for lag in (1, 2) if lag < shape[1]]
        pairs += [(mean[:, 1:], mean[:, :-1])] * (shape[0] > 1)
        if count and any(_coheres(a.reshape(count, -1), b.reshape(count, -1)) for a, b in pairs):
            return True
    return False


def model_holds(trial: Trial, vetted: Array) -> bool:
    """Of a trial that confirmed an earlier frame's variances. `vetted` is in the caller's units."""
    step, state = trial.fit.step, trial.fit.state
    spare = np.maximum(step.spare_samples, 1)
    levels = step.residual_energy / spare * trial.learner.levels.unit
    if not _noise_holds(levels, vetted, spare.min()):
        return False
    if (
        state.prior.joint
        and not all(p.joint for p in trial.priors)
        and evidence.channels_differ(step.own)
    ):
        return False
    open_to_ties = pulse_model_of(trial.task.options) != "independent"
    return not (open_to_ties and state.basis.vectors is None and looks_tied(trial))
