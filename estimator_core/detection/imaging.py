"""Range-Doppler images at the best angle, from the outputs of an aperture's filters."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.kernels.beams import Unevenness, best
from .aperture import Aperture

BEAMS = 2  # to a beamwidth
_OVER_NEIGHBOURS = 2.0  # noise lifts one block in a hundred so far over both


def beam_energy(aperture: Aperture, beams: Array) -> Array:
    """Of a whole echo over the dwell, for (..., N · M) vectors over the white channels."""
    model = aperture.model
    split = beams.reshape(
        *beams.shape[:-1], model.transmitters, beams.shape[-1] // model.transmitters
    )
    gram = model.correlations[:, :, model.length]
    energy = np.einsum("...am,ab,...bm->...", split, gram, split.conj()).real
    return np.asarray(np.maximum(energy, 1e-30) * len(aperture.times))


def image(
    aperture: Aperture,
    beams: Array,
    outputs: Array,
    *,
    cfar: bool,
    uneven: Unevenness | None = None,
) -> Array:
    """(2K, R) power in the best of some beams, over the noise's gain or that beam's background.

    In a background, a block that holds a target is cut down, so that it hides no other.
    """
    weights = beams.conj() * beam_energy(aperture, beams)[:, None] ** -0.5
    scale = 1 / np.maximum(aperture.energy, 1e-6 * aperture.energy.max())
    return best(outputs, weights, scale, _OVER_NEIGHBOURS if cfar else None, uneven)
