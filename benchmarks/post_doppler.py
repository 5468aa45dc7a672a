"""Textbook STAP for long dwells: pulse compression, adjacent-bin post-Doppler STAP and CA-CFAR.

The method is Ward's (Space-Time Adaptive Processing for Airborne Radar, chapter 5). It is told
the noise level, which is 1. With one antenna it is a moving target detector.
"""

import numpy as np
from scipy import fft, ndimage, signal

from estimator_core.numerics.arrays import Array, power
from estimator_core.signals.kinds import Pulsed
from estimator_core.simulation import Mover

_TRAINING_PER_WEIGHT = 8
_GUARD, _REFERENCE = 3, 16  # bins on either side


def _doppler_filters(pulses: int) -> Array:
    """(K, 3, K) each bin's filter and its neighbours', made orthonormal."""
    taper = signal.windows.hann(pulses + 2)[1:-1]
    centres = fft.fftfreq(pulses)[:, None] + np.arange(-1, 2) / pulses
    filters = taper * np.exp(2j * np.pi * centres[..., None] * np.arange(pulses))
    return np.asarray(np.linalg.qr(filters.swapaxes(1, 2))[0].swapaxes(1, 2).conj(), np.complex64)


def detect(received: Array, waveforms: Array, false_alarm_rate: float) -> list[Mover]:
    receivers, pulses, samples = received.shape
    scale = np.linalg.norm(waveforms.reshape(-1, waveforms.shape[-1])[0])
    model = Pulsed().dwell_operator(waveforms / scale, samples)
    compressed = model.adjoint(received.reshape(-1, samples), np.complex64)
    compressed = compressed.reshape(receivers, pulses, len(waveforms), -1).transpose(1, 2, 0, 3)
    antennas, filters = receivers * len(waveforms), _doppler_filters(pulses)
    snapshots = filters.reshape(-1, pulses) @ compressed.reshape(pulses, -1)
    snapshots = snapshots.reshape(pulses, 3 * antennas, -1)

    sines = np.linspace(-1, 1, 3 * antennas, endpoint=False) * (antennas > 1)
    tones = np.exp(2j * np.pi * np.outer(fft.fftfreq(pulses), np.arange(pulses)))
    in_time = np.einsum("fak,fk->fa", filters, tones)
    beams = np.exp(-1j * np.pi * np.outer(np.arange(antennas), sines))
    steering = (in_time[:, :, None, None] * beams).reshape(pulses, 3 * antennas, -1)
    blocks = max(model.range_bins // max(_TRAINING_PER_WEIGHT * 3 * antennas, 128), 1)
    outputs = []
    for block in np.array_split(snapshots, blocks, axis=2):
        covariance = block @ block.conj().swapaxes(1, 2) / block.shape[2] + np.eye(3 * antennas)
        weights = np.linalg.solve(covariance, steering).astype(np.complex64)
        outputs.append(power(weights.conj().swapaxes(1, 2) @ block))
    output = np.concatenate(outputs, 2)

    outer, inner = 2 * (_GUARD + _REFERENCE) + 1, 2 * _GUARD + 1
    sums = [width * ndimage.uniform_filter1d(output, width) for width in (outer, inner)]
    ratios = output / np.maximum(sums[0] - sums[1], 1e-6 * sums[0])
    best = ratios.max(1)
    found = best > false_alarm_rate ** (-1 / (2 * _REFERENCE)) - 1
    found &= best == ndimage.maximum_filter(best, 5, mode=("wrap", "nearest"))
    angles = np.degrees(np.arcsin(sines))
    return [
        Mover(float(r), float(fft.fftfreq(pulses)[f]), float(angles[ratios[f, :, r].argmax()]))
        for f, r in np.argwhere(found)
    ]
