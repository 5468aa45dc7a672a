"""The witness for an array in strong clutter, which no fixed beam sees through.

It is staggered post-Doppler STAP. Three tapered filters, one pulse apart, give each bin a snapshot
z. For their sample covariance R over a block of range, the test is |sᴴR⁻¹z|² / sᴴR⁻¹s (Ward,
Space-Time Adaptive Processing for Airborne Radar, 1994). It knows no ridge, and so misplaces none.
"""

import numpy as np
from scipy import fft, ndimage

from ..numerics.arrays import Array, power, row_energy
from . import imaging
from .plain_view import PlainView
from .points import Points

_STAGGERS, _SIDELOBES_DB = 3, 50
_BEAMS = 3  # to a beamwidth
_TRAINING = 5  # snapshots for each weight, which loses 1 dB
_SHORTEST_BLOCK = 128
_GUARD, _REFERENCE = 3, 21  # bins on either side
_CLEAR = 40.0  # three times the usual threshold; bright patches seldom reach it


def movers(view: PlainView) -> Points:
    """What it shows clearly, wherever that lies. The dwell must have all its pulses."""
    from scipy import signal  # it doubles the time of an import

    aperture, antennas = view.aperture, view.antennas
    profiles = aperture.profiles(view.spectra)
    pulses, channels, bins = profiles.shape
    weights = _STAGGERS * channels
    if pulses < aperture.length or bins < _TRAINING * weights:
        return Points.none()
    taper = signal.windows.chebwin(pulses - _STAGGERS + 1, _SIDELOBES_DB)
    taper /= np.linalg.norm(taper) * view.noise**0.5
    sines, dopplers = antennas.sines(_BEAMS), fft.fftfreq(2 * pulses)
    beams, found = antennas.steering(sines), np.zeros((4, len(dopplers), bins))
    blocks = max(bins // max(_TRAINING * weights, _SHORTEST_BLOCK), 1)
    for row, doppler in enumerate(dopplers):
        phases = np.exp(2j * np.pi * doppler * np.arange(pulses))
        tone = taper * phases[: len(taper)].conj()
        snapshots = np.concatenate(
            [np.tensordot(tone, profiles[k : k + len(tone)], 1) for k in range(_STAGGERS)]
        )
        echoes = np.kron(phases[:_STAGGERS], beams).T
        tests, passed = _adapted(snapshots, echoes, blocks)
        heights = _over_background(tests)
        best = heights.argmax(0), np.arange(bins)
        found[:, row] = heights[best], best[0], tests[best], passed[best]
    peaks = found[0] == ndimage.maximum_filter(found[0], (7, 5), mode=("wrap", "nearest"))
    rows, places = np.nonzero(peaks & (found[0] > _CLEAR))
    heights, beam, tests, passed = found[:, rows, places]
    sines = sines[beam.astype(int)]
    gain = imaging.beam_energy(aperture, antennas.steering(sines)) * passed / view.noise
    zeros, sizes = np.zeros(len(rows)), np.sqrt(tests / gain)
    return Points(places + zeros, dopplers[rows], sines, sizes, passed, heights, zeros > 0, zeros)


def _adapted(snapshots: Array, echoes: Array, blocks: int) -> tuple[Array, Array]:
    """(beams, R) tests, and the share of each echo that passes. The noise has unit power."""
    tests, passed = [], []
    for block in np.array_split(snapshots, blocks, 1):
        covariance = block @ block.conj().T / block.shape[1] + np.eye(len(block))
        weights = np.linalg.solve(covariance, echoes)
        gains = np.vecdot(echoes.T, weights.T).real[:, None]
        tests.append(power(weights.conj().T @ block) / gains)
        share = 2 * gains / row_energy(echoes.T)[:, None]  # the loading has doubled the noise
        passed.append(np.broadcast_to(np.minimum(share, 1), tests[-1].shape))
    return np.concatenate(tests, 1), np.concatenate(passed, 1)


def _over_background(tests: Array) -> Array:
    """Cell-averaging CFAR, as the heights that would be as rare over a known background."""
    widths = 2 * (_GUARD + _REFERENCE) + 1, 2 * _GUARD + 1
    outer, inner = (width * ndimage.uniform_filter1d(tests, width) for width in widths)
    return np.asarray(2 * _REFERENCE * np.log1p(tests / np.maximum(outer - inner, 1e-9 * outer)))
