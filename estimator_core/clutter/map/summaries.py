"""A map as a result states it."""

from typing import Any

import numpy as np
from scipy import fft, linalg

from ...detection.points import PointModel
from ...inference.records import Records
from ...numerics.arrays import Array, column_energy, power
from ...result import PointEcho
from ...signals.steering import has_height, sine_grid
from ...signals.timing import Timing
from ..sparse.pulses import doppler_spectrum
from .components import Components
from .learning import MapState, Pass

# RMS of the true error about the probe's, over 80 simulated dwells: MIMO, arrays, a jammer, a mast.
_BCRB_SCATTER_DB = 1.1

_SPAN = 64  # bins that share a row of angle_doppler_spectrum
_MOST_PULSES = 2048  # beyond this pulse_covariance would outweigh the rest of the result


def channel(records: Records, fit: Pass) -> tuple[Array, Array, Array]:
    """The (N, M, K, R) CCIR in the caller's units, and its posterior and prior variance.

    The last is the paper's update, E[|h|² | y], since the map's own cells reach past the dwell.
    """
    operator, points, unit = fit.operator, fit.points, records.variance_unit
    values, error = operator.channel(fit.solution.cells), fit.probe.error_variance
    if len(points):
        values += PointModel(operator.aperture, operator.antennas).channel(points)
    prior = (
        column_energy(values.reshape(len(values), -1)).reshape(error.shape) / len(values) + error
    )
    ccir = np.empty((values.shape[1], len(values), values.shape[2]), complex)
    np.multiply(values.swapaxes(0, 1), np.float64(unit**0.5), out=ccir)
    return ccir.reshape(*error.shape[:2], *ccir.shape[1:]), error * unit, prior * unit


def _angle_doppler_spectrum(components: Components, variance: Array, sines: Array) -> Array:
    """(spans, sines, D) with each component at the angle that it was made from."""
    starts = np.arange(0, variance.shape[2], _SPAN)
    blocks = np.minimum(starts + _SPAN // 2, variance.shape[2] - 1) // components.block
    places = np.abs(components.sines.real[:, :, blocks, None] - sines).argmin(3)
    spectra = np.zeros((len(starts), len(sines), len(variance)), np.float32)
    where = np.arange(len(starts)), places, np.arange(len(variance))[:, None, None]
    np.add.at(spectra, where, np.add.reduceat(variance, starts, 2, float) / variance.max())
    return np.asarray(fft.fftshift(spectra / spectra.sum((1, 2), keepdims=True), 2))


def _pulse_covariance(variance: Array, timing: Timing) -> dict[str, Any]:
    spectrum, pulses = variance.sum((1, 2), dtype=float), len(timing.every)
    if not timing.is_even:
        tones = timing.to_pulses(np.diag(np.sqrt(spectrum / spectrum.mean())) + 0j, every=True)
        covariance = tones @ tones.conj().T
        seen = doppler_spectrum(covariance, timing.every)
        return {"pulse_covariance": covariance, "doppler_spectrum": seen}
    lags = fft.ifft(spectrum)[:pulses]
    lags /= lags[0].real
    tapered = lags * (1 - np.arange(pulses) / pulses)
    return {
        "pulse_covariance": linalg.toeplitz(lags) if pulses <= _MOST_PULSES else None,
        "doppler_spectrum": fft.fftshift(np.maximum(2 * fft.fft(tapered).real - 1, 0)),
    }


def fields(records: Records, last: Pass, state: MapState) -> dict[str, Any]:
    """The map that the next frame and the filters start from, and its summaries."""
    task, variance, first = records.task, state.variance, records.plain_model.first_delay
    assert variance is not None
    unit = records.variance_unit / (len(variance) * task.places.size)
    sines, points = sine_grid(task.places, task.timing.length), last.refined
    (coupling, taps), spread = last.operator.antennas.mismatch, task.live.spread
    # Single precision halves a warm frame's traffic, where the caller's units allow it.
    kind = np.float32 if 1e-20 < unit < 1e20 else np.float64
    levels = power(points.amplitudes) * records.variance_unit
    columns = [points.bins, points.sines.real, points.dopplers, levels]
    rows = sorted(np.column_stack(columns + [points.sines.imag] * has_height(task.places)).tolist())
    return _pulse_covariance(variance, task.timing) | {
        "pulse_model": "angle_doppler",
        "bcrb_uncertainty_db": _BCRB_SCATTER_DB,
        "map_variance": np.multiply(
            fft.fftshift(variance, 0).swapaxes(0, 1), unit, dtype=kind, order="C"
        ),
        "ridge": None if state.ridge is None else state.ridge.as_array(),
        "receiver_gains": task.live.spread(state.gains),
        "receiver_coupling": None if coupling is None else spread(spread(coupling), 1),
        "receiver_taps": None if taps is None else spread(taps),
        "angle_doppler_spectrum": _angle_doppler_spectrum(
            last.operator.components, variance, sines
        ),
        "spectrum_starts": np.arange(0, variance.shape[2], _SPAN) + first,
        "spectrum_sines": sines,
        "spectrum_dopplers": fft.fftshift(fft.fftfreq(len(variance))),
        "spectrum_levels": variance.sum((0, 1), dtype=float) * unit,
        "spectrum_floors": np.zeros(variance.shape[2]),
        "point_echoes": tuple(PointEcho(round(place) + first, *rest) for place, *rest in rows),
        "frames_remembered": state.frames,
    }
