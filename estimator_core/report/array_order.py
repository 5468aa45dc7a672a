"""Whether the clutter's phases are those of the array that was assumed.

Clutter from the sine u gives every pair of neighbours, d apart, the phase 2π·d·u. So over Doppler,
such pairs' coherences have one pattern, but for each pair's own gain. A receiver that is out of
order or out of place breaks it. Each pattern is taken from the near half of the record and compared
with those of the far half, so that neither noise nor a few fixed echoes can agree with themselves.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..inference.fit import Fit
from ..numerics.arrays import Array, power, ratio, row_energy

_PULSES, _SAMPLES = 64, 256  # in each half; the look then takes a millisecond for each receiver
_STANDARD_ERRORS = 2.5  # ten Dopplers cannot give much more than 3
_LEAST_PATTERN = 0.1  # mean product of the halves' coherences; a ridge at the noise gives 0.25
_LEAST_AGREEMENT = 0.6  # a pair that sees twice the phase, or its opposite, has under 0.4


def _coherences(records: Array) -> Array:
    """(M - 1, Dopplers) of neighbouring receivers."""
    rows = records[:, :_PULSES, :: -(-records.shape[2] // _SAMPLES)]
    spectra = fft.fft(rows * np.hanning(rows.shape[1] + 2)[1:-1, None], axis=1)
    energy, crossed = row_energy(spectra), np.vecdot(spectra[:-1], spectra[1:])
    return np.asarray(crossed * ratio(np.ones(1), np.sqrt(energy[:-1]) * np.sqrt(energy[1:])))


def doubts(fit: Fit) -> Iterator[str]:
    alive, steps = fit.task.live.receivers, np.diff(fit.task.places[0]).round(6)
    if len(steps) < 2:
        return
    kinds, counts = np.unique(steps, return_counts=True)
    if len(pairs := np.flatnonzero((steps == kinds[counts.argmax()]) & (np.diff(alive) == 1))) < 2:
        return
    near, far = (
        _coherences(half)[pairs] for half in np.array_split(fit.records.cleaned, 2, axis=2)
    )
    own = (near * far.conj()).real
    clear = own.sum(1) > _STANDARD_ERRORS * np.sqrt(power(own).sum(1))
    if np.count_nonzero(clear := clear & (own.mean(1) > _LEAST_PATTERN)) < 2:
        return
    shared = np.abs(np.einsum("ad,bd->ab", near[clear], far[clear].conj()))
    agreement = np.sqrt(shared * shared.T / np.outer(shared.diagonal(), shared.diagonal()))
    if (usual := agreement[agreement.sum(1).argmax()]).min() < _LEAST_AGREEMENT:
        first = alive[pairs[clear][usual.argmin()]]
        yield (
            "The antennas' phases do not follow the array that was assumed, least of all "
            f"between receivers {first} and {first + 1}, so angles are doubtful and clutter is "
            "cancelled less well. Check the order and the places of the receivers."
        )
