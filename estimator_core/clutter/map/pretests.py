"""Cheap looks at the records, which say whether a map is called for and give it a start."""

import numpy as np
from scipy import fft, ndimage

from ...inference.records import Records
from ...numerics.arrays import Array, power, ratio, some
from ...signals.agile import without_still_echoes
from ...signals.operator import SignalOperator
from ...signals.timing import Timing

_GLANCE = (8, 128, 3, 48)  # receivers, pulses, windows and samples in each; about a millisecond
_COLOURED = 4.0  # times the scatter between pulses; white clutter stays under 2
_CELL_SAMPLES, _MOST_CELLS = 32, 2048
_QUIET_SHARE = 0.1  # of the cells, that must leave some direction to the noise
_JAMMED = 5.0  # over the quietest direction; a ridge alone gives up to 3
_BLOCK, _BAND = 16, 4  # bins and Doppler cells, that are averaged before they are compared
# Under one spectrum, no cell of a hundred random scenes was that far from its due. Land alone has
# 1 % of its cells there.
_UNLIKE, _MANY_UNLIKE = 3.0, 0.004


def _covariances(rows: Array) -> Array:
    """(..., M, M) from (..., M, samples)."""
    return np.asarray(rows @ rows.conj().swapaxes(-1, -2) / rows.shape[-1])


def coloured_in_doppler(received: Array) -> bool:
    """Whether the receivers' covariance differs more between Dopplers than between pulses.

    Bursts are cut down, and the rest is whitened over frequency and across the receivers, so that
    no tone or jammer hides it.
    """
    receivers, pulses, windows, width = _GLANCE
    width = min(width, received.shape[2])
    starts = np.linspace(0, received.shape[2] - width, windows + 2)[1:-1].astype(int)
    rows = received[:receivers, :pulses, starts[:, None] + np.arange(width)].swapaxes(0, 1)
    size = np.sqrt(power(rows).sum(1, keepdims=True))
    rows = rows * np.minimum(ratio(3 * np.sort(size, 0)[len(size) // 2], size), 1)
    rows = fft.fft(rows * np.hanning(width + 2)[1:-1]).reshape(*rows.shape[:2], -1)
    for _ in range(2):  # under a jammer, a tone shows only once that has been whitened
        level = power(rows).mean((0, 1))
        rows *= np.sqrt(ratio(np.ones(1), level + np.median(level)))
        levels, vectors = np.linalg.eigh(_covariances(rows).mean(0))
        rows = (vectors * np.maximum(levels, 1e-12 * levels[-1] + 1e-300) ** -0.5).conj().T @ rows
    by_pulse, by_doppler = (
        np.var(_covariances(each), axis=0).sum()
        for each in (rows, fft.fft(rows, axis=0, norm="ortho"))
    )
    return bool(by_doppler > _COLOURED * by_pulse)


def coloured_once_matched(model: SignalOperator, received: Array) -> bool:
    """The same in the first transmitter's pulse compression, of pulses that may differ."""
    matched = [model.adjoint(rows)[:, 0] for rows in received[: _GLANCE[0]]]
    return coloured_in_doppler(np.array(matched))


def _tapered(records: Array, timing: Timing, taper: Array) -> Array:
    """(Dopplers, ...) transform of (K, ...) values, which keeps the power of noise."""
    weights = timing.sampled(taper)
    return timing.filters(len(taper), weights / np.linalg.norm(weights))(records)


def noise_covariance(records: Array, timing: Timing) -> Array:
    """(M, M) of what all range-Doppler cells of (M, K, P) records have in common, roughly.

    It is the harmonic mean of their covariances, in which each direction's quietest cells count
    most. Clutter is absent somewhere from every direction, and a jammer from none.
    """
    receivers, _, samples = records.shape
    width = min(max(_CELL_SAMPLES, 4 * receivers), samples)
    starts = some(np.arange(0, samples - width + 1, width), max(_MOST_CELLS // records.shape[1], 4))
    taken = records[:, :, (starts[:, None] + np.arange(width)).ravel()].swapaxes(0, 1)
    spectra = _tapered(taken.astype(complex), timing, np.hanning(timing.span + 2)[1:-1])
    cells = _covariances(spectra.reshape(len(spectra), receivers, -1, width).swapaxes(1, 2))
    cells = cells.reshape(-1, receivers, receivers)
    sizes = np.trace(cells, axis1=1, axis2=2).real / receivers
    if width < 2 * receivers or not sizes.any():
        return np.asarray(np.eye(receivers) * np.quantile(sizes, _QUIET_SHARE))
    cells = cells[sizes > 1e-20 * sizes.max()]
    loading = 1e-13 * sizes.max() * np.eye(receivers)
    inverses = np.linalg.inv(cells + loading) * (1 - receivers / width)
    # A few cells that are all but empty, as where a receiver is blanked, must not rule.
    precision = np.trace(inverses, axis1=1, axis2=2).real
    typical = np.quantile(precision, 1 - _QUIET_SHARE)
    mean = np.mean(inverses * np.minimum(typical / precision, 1)[:, None, None], 0)
    levels, vectors = np.linalg.eigh(np.linalg.inv(mean))
    quiet = levels < _JAMMED * levels[0]
    # That quantile of noise alone lies 1.3 standard errors low.
    levels[quiet] = np.count_nonzero(quiet) / typical * (1 + 1.3 * (width * receivers) ** -0.5)
    return np.asarray((vectors * levels) @ vectors.conj().T)


def noise_covariance_of(records: Records) -> Array:
    """Where the pulses differ or are uneven, clutter leaks into every cell.

    So what stands still is taken out first. The rest raises every direction, and a jammer a few.
    """
    model, timing = records.model, records.task.timing
    if timing.is_even and not model.is_agile:
        return noise_covariance(records.samples, timing)
    moving = without_still_echoes(model.spectra_of(records.samples), model.pulse_spectra)
    levels, vectors = np.linalg.eigh(noise_covariance(model.records_of(moving), timing))
    usual = levels[(len(levels) - 1) // 2]
    levels = np.where(levels > 2 * _JAMMED * usual, levels, levels[0])
    return np.asarray((vectors * levels) @ vectors.conj().T)


def starts_abruptly(records: Array, noise: Array, length: int) -> bool:
    """Whether echoes are already there at the first samples, where whole ones would only begin."""
    level = power(records[..., :length]).mean(1) / noise[:, None]
    first, later = level[:, :2].mean(), level[:, length // 2 :].mean()
    return bool(length >= 16 and first > 3 and first - 1 > 0.3 * (later - 1))


def spectrum_changes_with_range(
    model: SignalOperator, records: Array, timing: Timing, noise: float
) -> bool:
    """Whether no one Doppler spectrum, at a level for each range, explains the matched filter."""
    rows = some(records, 4).swapaxes(0, 1)
    # The taper's own sidelobes must lie under any noise.
    spectra = _tapered(rows, timing, np.kaiser(timing.span, min(12, len(rows) / 3)))
    seen = power(model.adjoint(spectra.reshape(-1, model.samples), np.complex64))
    seen = seen.reshape(len(spectra), -1, model.range_bins).mean(1, dtype=float)
    energy = model.column_energy.mean(0)
    whole = energy > energy.max() / 2
    starts = np.arange(0, np.count_nonzero(whole), _BLOCK)
    seen = np.add.reduceat(seen[:, whole], starts, 1) / np.add.reduceat(energy[whole], starts)
    seen = ndimage.uniform_filter1d(seen / noise, _BAND, axis=0, mode="wrap")
    levels, shape = seen.mean(0), np.ones((len(seen), 1))
    for _ in range(20):  # multiplicative updates for the Itakura-Saito divergence
        due = 1 + shape * levels
        shape *= np.sum(levels * seen / due**2, 1, keepdims=True) / np.sum(
            levels / due, 1, keepdims=True
        )
        due = 1 + shape * levels
        levels *= np.sum(shape * seen / due**2, 0) / np.sum(shape / due, 0)
    relative = np.maximum(seen, 1) / (1 + shape * levels)
    unlike = np.count_nonzero(np.abs(np.log(relative)) > np.log(_UNLIKE))
    return bool(unlike > _MANY_UNLIKE * relative.size + 2 * _BAND)
