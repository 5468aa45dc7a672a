"""An approximate inverse of AᴴA + σ²Ψ⁻¹ for a map, as the sum of three parts.

A weak cell needs only its own variance. Strong cells share the inverse of their waveform's band.
Where they lie side by side in Doppler, they can also combine into signals that live in the
unobserved pulses, and Woodbury's identity gives those their prior variance back.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ...numerics.arrays import Array
from ...numerics.kernels import algebra, fast_time
from .components import Components
from .operator import MapOperator

# The band's nulls are the slowest to converge, and there the weaker cells matter most. So the
# circulant is made for this times the root of the cells' geometric mean. That took the fewest
# steps from 20 to 40 dB over the noise; the mean itself took half as many again.
_CIRCULANT_LEVEL = 1.4
_FAINT = 0.2  # mean share that the data determine
_GAP_SNR = 600.0  # mean over a component's cells; at 8,000 the third part saves 4 steps in 5
_GAP_REACH = 12  # pulses, besides the array's length; those further from the dwell hardly couple
_HIDDEN, _MOST_HIDDEN = 0.4, 0.99  # of a mode's energy; the second allows for the ridge's drift
_MOST_MODES = 32  # the work for each bin grows as their cube


@lru_cache(maxsize=16)
def _hidden_modes(components: Components, index: int, observed: bytes) -> tuple[Array, Array]:
    """(modes, D) signals of one component that the records mostly miss, and by what share."""
    times = np.frombuffer(observed, int)
    dopplers, _, blocks, size = components.vectors.shape
    missing = np.setdiff1d(np.arange(dopplers), times)
    apart = np.minimum(missing - times[-1], dopplers + times[0] - missing)
    missing = missing[apart <= _GAP_REACH + size * components.along_ridge]
    rows = np.exp(2j * np.pi * np.outer(missing, fft.fftfreq(dopplers))) * dopplers**-0.5
    vectors = components.vectors[:, index, blocks // 3]
    gram = (rows.conj().T @ rows) * (vectors.conj() @ vectors.T)
    shares, modes = np.linalg.eigh(gram.astype(np.complex64))
    count = int(np.clip(np.sum(shares > _HIDDEN), 1, _MOST_MODES))
    return modes[:, -count:].conj().T, shares[-count:].clip(1e-3, _MOST_HIDDEN)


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
        loading = mean / np.maximum(_CIRCULANT_LEVEL * np.exp(typical / 2), 1)
        # A component that the data hardly determine needs no transform.
        count = int(np.flatnonzero(share.mean((0, 2)) > _FAINT).max(initial=0)) + 1
        shared = share * (mean / (mean + loading))
        shared[:, count:] = 0
        self._diagonal = alone * (1 - shared)
        self._outer = np.sqrt((share * alone * mean)[:, :count])
        self._circulant = 1 / (operator.band + loading)[:, :count]
        self._gaps = []
        for index in np.flatnonzero(snr.mean((0, 2)) > _GAP_SNR).tolist():
            sides = np.sqrt(share[:, index] * alone[:, index]).astype(dtype)
            times = np.unique(operator.aperture.times.round()).astype(int).tobytes()
            modes, hidden = _hidden_modes(operator.components, index, times)
            pairs = (modes[:, None] * modes.conj()).reshape(-1, modes.shape[1])
            inner = -algebra.product(pairs, share[:, index].astype(dtype))
            inner[:: len(modes) + 1] += 1 / hidden[:, None]
            inverse = _inverted(inner.reshape(len(modes), len(modes), -1)).transpose(2, 0, 1)
            self._gaps.append((index, sides, modes, np.ascontiguousarray(inverse)))

    def __call__(self, left: Array) -> Array:
        search = fast_time.windowed_filter(left, self._diagonal, self._outer, self._circulant)
        for index, sides, modes, inverse in self._gaps:
            seen = np.ascontiguousarray(algebra.product(modes, sides * left[:, index]).T)
            hidden = np.ascontiguousarray((inverse @ seen[..., None])[..., 0].T)
            search[:, index] += sides * algebra.product(modes.conj().T, hidden)
        return search
