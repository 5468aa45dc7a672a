"""Range-Doppler images at the best angle, from the outputs of an aperture's filters."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..numerics import tiles
from ..numerics.arrays import Array
from .aperture import Aperture

BEAMS = 2  # to a beamwidth
_BLOCK = 16  # bins; a background comes from two blocks on either side
_OVER_NEIGHBOURS = 2.0  # noise lifts one block in a hundred so far over both
BATCH_CELLS = 1 << 17  # a batch of beams stays in the cache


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
    expected: Callable[[slice], Array] | None = None,
) -> Array:
    """(2K, R) power in the best of some beams, over the noise's gain or that beam's background.

    `expected` gives some rows' (rows, beams, R) background up to a factor, where that is uneven.
    """
    weights = (beams.conj() * beam_energy(aperture, beams)[:, None] ** -0.5).astype(outputs.dtype)
    bins, out = outputs.shape[2], np.empty((len(outputs), outputs.shape[2]), aperture.real)
    blocks, step = -(-bins // _BLOCK), max(BATCH_CELLS // (len(beams) * bins), 1)
    training = np.isin(np.abs(np.arange(-2, 3)), (1, 2) if blocks > 1 else 0).astype(out.dtype)
    counts = ndimage.correlate1d(np.bincount(np.arange(bins) // _BLOCK), training, mode="constant")
    scale = 1 / np.maximum(aperture.energy, 1e-6 * aperture.energy.max())
    padded = np.zeros((step, len(beams), blocks, _BLOCK), out.dtype)
    for start in range(0, len(outputs), step):
        part = outputs[start : start + step]
        split = padded[: len(part)]
        heights = split.reshape(len(part), len(beams), -1)[..., :bins]
        np.abs(tiles.product(weights, part) if len(beams) > 1 else weights * part, out=heights)
        np.square(split, out=split)
        if cfar:
            heights *= scale / expected(slice(start, start + step)) if expected else scale
            sums = (split.reshape(-1, _BLOCK) @ np.ones(_BLOCK, out.dtype)).reshape(split.shape[:3])
            around = ndimage.correlate1d(_censored(sums), training, mode="constant")
            split *= (counts.astype(out.dtype) / (around + 1e-30))[..., None]
        heights.max(1, out=out[start : start + step])
    return out if cfar else out * scale


def _censored(sums: Array) -> Array:
    """A block that holds a target is cut down, so that it hides no other from the search."""
    wide = np.pad(sums, [(0, 0), (0, 0), (1, 1)], "reflect" if sums.shape[2] > 1 else "edge")
    return np.asarray(
        np.minimum(sums, _OVER_NEIGHBOURS * np.maximum(wide[..., 2:], wide[..., :-2]))
    )
