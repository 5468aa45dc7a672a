"""An approximate inverse of AᴴA + σ²Ψ⁻¹ for a map, as the sum of three parts.

A weak cell needs only its own variance. Strong cells share the inverse of their waveform's band.
Where they lie side by side in Doppler, they can also combine into signals that live in the
unobserved pulses, and Woodbury's identity gives those their prior variance back.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

from ...numerics.arrays import Array
from .components import Components
from .operator import MapOperator

# The band's nulls are the slowest to converge, and there the weaker cells matter most. So the
# circulant is made for this share of the cells' geometric mean. At 1 it took half as long again.
_CIRCULANT_LEVEL = 0.15
_GAP_SNR = 600.0  # mean over a component's cells; at 8,000 the third part saves 4 steps in 5
_GAP_REACH = 12  # pulses, besides the array's length; those further from the dwell hardly couple
_HIDDEN, _MOST_HIDDEN = 0.4, 0.99  # of a mode's energy; the second allows for the ridge's drift
_MOST_MODES, _MOST_SPANS = 32, 6


@lru_cache(maxsize=16)
def _hidden_modes(
    components: Components, index: int, observed: bytes
) -> list[tuple[slice, Array, Array]]:
    """For spans of range: (modes, D) signals that the records mostly miss, and by how much."""
    times = np.frombuffer(observed, int)
    dopplers, _, blocks, size = components.vectors.shape
    missing = np.setdiff1d(np.arange(dopplers), times)
    apart = np.minimum(missing - times[-1], dopplers + times[0] - missing)
    missing = missing[apart <= _GAP_REACH + size * components.along_ridge]
    rows = np.exp(2j * np.pi * np.outer(missing, fft.fftfreq(dopplers))) * dopplers**-0.5
    # The ridge moves fastest at near range, so the spans start short.
    edges = np.unique(np.round(np.linspace(0, 1, _MOST_SPANS + 1) ** 2 * blocks).astype(int))
    found = []
    for start, stop in pairwise(edges):
        vectors = components.vectors[:, index, (start + stop - 1) // 2]
        gram = (rows.conj().T @ rows) * (vectors.conj() @ vectors.T)
        shares, modes = _leading(gram.astype(np.complex64))
        span = slice(start * components.block, stop * components.block)
        found.append((span, modes.conj().T, np.minimum(shares, _MOST_HIDDEN)))
    return found


def _leading(gram: Array) -> tuple[Array, Array]:
    shares, modes = np.linalg.eigh(gram)
    count = int(np.clip(np.sum(shares > _HIDDEN), 1, _MOST_MODES))
    return np.maximum(shares[-count:], 1e-3), modes[:, -count:]


def _inverted(matrices: Array) -> Array:
    """Gauss-Jordan on (n, n, R) positive definite matrices, in place and all at once.

    LAPACK would take them one at a time, in five times as long.
    """
    for pivot in range(len(matrices)):
        scale, column = 1 / matrices[pivot, pivot], matrices[:, pivot].copy()
        matrices[:, pivot], matrices[pivot, pivot] = 0, 1
        row = matrices[pivot] * scale
        matrices -= column[:, None] * row
        matrices[pivot] = row
    return matrices


class Preconditioner:
    def __init__(self, operator: MapOperator, variance: Array, snr: Array) -> None:
        """`variance` is over the noise's, and `snr` is that times each cell's energy."""
        dtype, mean = operator.aperture.dtype, operator.band.mean(2, keepdims=True)
        share, alone = snr / (1 + snr), variance / (1 + snr)
        typical = np.sum(share * np.log1p(snr), 2, keepdims=True) / share.sum(2, keepdims=True)
        loading = mean / np.maximum(_CIRCULANT_LEVEL * np.exp(typical), 1)
        self._diagonal = (alone * (1 - share * (mean / (mean + loading)))).astype(dtype)
        self._outer = np.sqrt(share * alone * mean).astype(dtype)
        self._circulant = (1 / (operator.band + loading)).astype(dtype)
        self._gaps = []
        for index in np.flatnonzero(snr.mean((0, 2)) > _GAP_SNR).tolist():
            sides = np.sqrt(share[:, index] * alone[:, index]).astype(dtype)
            times = operator.aperture.times.astype(int).tobytes()
            for span, modes, hidden in _hidden_modes(operator.components, index, times):
                pairs = (modes[:, None] * modes.conj()).reshape(-1, modes.shape[1])
                inner = -(pairs @ share[:, index, span].astype(dtype))
                inner[:: len(modes) + 1] += 1 / hidden[:, None]
                inverse = _inverted(inner.reshape(len(modes), len(modes), -1))
                self._gaps.append((index, span, sides[:, span], modes, inverse))

    def __call__(self, left: Array) -> Array:
        spectra = fft.fft(self._outer * left, self._circulant.shape[2], overwrite_x=True)
        spectra *= self._circulant
        search: Array = fft.ifft(spectra, overwrite_x=True)[..., : left.shape[2]] * self._outer
        search += self._diagonal * left
        for index, span, sides, modes, inverse in self._gaps:
            amounts = np.sum(inverse * (modes @ (sides * left[:, index, span])), 1)
            search[:, index, span] += sides * (modes.conj().T @ amounts)
        return search
