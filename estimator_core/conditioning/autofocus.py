"""The oscillator's error of phase in each pulse, measured before any clutter is fitted.

Clutter is stationary over the pulses, so every run of a few pulses has one covariance C across
pulses and receivers. The phases minimise log det C. With C held, that is a quadratic form in them.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, is_white
from .found import Correction

_RUN, _RECEIVERS, _SAMPLES = 6, 6, 256  # enough to null a ridge, in about two milliseconds
_FEWEST_PULSES = 2 * _RUN
_STEPS = 6  # each leaves about a third of the error
_WORTH_IT = 0.02  # nats for each sample, which is 0.1 dB of noise
_MOST_RADIANS = 0.2  # RMS; more is interference with a phase of its own, and no oscillator


@dataclass(frozen=True, eq=False)
class Phases(Correction):
    """(K,) radians. They are new in every frame, so none is carried over."""

    def apply(self, records: Array) -> Array:
        return np.asarray(records * np.exp(-1j * self.values)[:, None])


def measured(records: Array) -> Phases | None:
    """From (M, K, P) records of evenly spaced pulses."""
    (_, pulses, samples), turned = records.shape, np.zeros(records.shape[1])
    if pulses < _FEWEST_PULSES:
        return None
    rows = np.ascontiguousarray(records[:_RECEIVERS, :, :: -(-samples // _SAMPLES)].swapaxes(0, 1))
    rows = rows / (np.abs(rows[0]).max() or 1)
    count, runs = rows.shape[1], np.arange(pulses - _RUN + 1)[:, None] + np.arange(_RUN)
    # Runs overlap, so each pair of pulses is multiplied once.
    lagged = np.zeros((pulses, _RUN, count, count), complex)
    for lag in range(_RUN):
        lagged[: pulses - lag, lag] = np.vecdot(rows[lag:, None], rows[: pulses - lag, :, None])
    first, second = np.indices((_RUN, _RUN))
    grams = lagged[runs[:, np.minimum(first, second)], np.abs(first - second)]
    grams[:, first > second] = grams[:, first > second].conj().swapaxes(2, 3)
    grams = grams.swapaxes(2, 3)
    sizes = []
    for _ in range(_STEPS):
        phasors = np.exp(-1j * turned)[runs]
        now = grams * (phasors[:, :, None] * phasors[:, None].conj())[:, :, None, :, None]
        covariance = now.mean(0).reshape(_RUN * count, -1)
        covariance += 1e-12 * covariance.trace() * np.eye(len(covariance)) + 1e-300
        sizes.append(np.linalg.slogdet(covariance)[1] / len(covariance))
        # A first step that promises next to nothing is the only one.
        if len(sizes) == 2 and sizes[0] - sizes[1] < _WORTH_IT / 4:
            return None
        inverse = np.linalg.inv(covariance).reshape(now.shape[1:])
        form = np.zeros((pulses, pulses), complex)
        np.add.at(
            form, (runs[:, :, None], runs[:, None]), np.einsum("rambn,bnam->rab", now, inverse)
        )
        # Slow drifts hardly show, and do no harm, so a little damping holds them at zero.
        bend = form.real - np.diag(form.real.sum(1))
        bend += 1e-2 * np.abs(bend.diagonal()).mean() * np.eye(pulses)
        turned -= np.linalg.solve(bend, form.imag.sum(1))
    by_chance = 2 * _RUN / (count * rows.shape[2])
    sound = turned.std() < _MOST_RADIANS and is_white(turned)
    return (
        Phases(turned - turned.mean())
        if sound and sizes[0] - sizes[-1] > _WORTH_IT + by_chance
        else None
    )
