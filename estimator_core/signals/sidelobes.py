"""How far one echo reaches in range after pulse compression."""

import numpy as np

from ..numerics.arrays import Array, row_energy
from .operator import SignalOperator

_RIVAL = 0.4  # in amplitude; with noise, such a sidelobe can be as high as an equal echo


def envelope(model: SignalOperator) -> Array:
    """The most that an echo leaks to a bin at each distance, in amplitude."""
    sizes = np.abs(model.correlations).max((0, 1)) / row_energy(model.waveforms).mean()
    both = np.maximum(sizes[model.length :], sizes[model.length :: -1])
    return np.append(both[: model.length // 2 + 1], 0) if model.wraps else np.asarray(both)


def main_lobe(model: SignalOperator) -> int:
    """Bins on either side over which one echo may be spread."""
    return int(np.argmax(envelope(model) < 0.3)) + 1  # an untapered chirp's sidelobes reach 0.22


def rival_the_peak(model: SignalOperator) -> bool:
    """Whether one stands within 8 dB of it, as when the band has wide gaps."""
    lobes = envelope(model)
    return bool(lobes[1:][np.diff(lobes) > 0].max(initial=0) > _RIVAL)
