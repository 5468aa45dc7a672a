"""Transforms along the first axis, between pulses and Doppler."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from . import plans
from .library import Precision, Struct, as_complex, as_indices, as_real, call


@dataclass(frozen=True, eq=False)
class Bank:
    """out[i] = after[i] · Σₖ before[k] · values[k] · exp(-2πj · picks[i] · places[k] / size).

    The `places` are distinct. Negative `picks` make it an inverse transform.
    """

    size: int
    places: Array
    picks: Array
    before: Array | float = 1.0
    after: Array | float = 1.0

    def _struct(self, dtype: Precision) -> Struct:
        inputs, outputs = len(self.places), len(self.picks)
        return Struct(
            *(plans.for_lanes(self.size, dtype), inputs, outputs),
            *(as_indices(each % self.size, self.size) for each in (self.places, self.picks)),
            as_complex(np.ones(inputs) * self.before, dtype, inputs),
            as_complex(np.ones(outputs) * self.after, dtype, outputs),
        )

    def __call__(self, values: Array) -> Array:
        values = as_complex(values, values.dtype, len(self.places), *values.shape[1:])
        out = np.empty((len(self.picks), *values.shape[1:]), values.dtype)
        call("bank_outputs", out.dtype, self._struct(out.dtype), values[0].size, values, out)
        return out

    def power(self, values: Array) -> Array:
        """(picks, R) of the outputs for (places, channels, R) values, summed over the channels."""
        _, channels, bins = values.shape
        values = as_complex(values, values.dtype, len(self.places), channels, bins)
        out = np.empty((len(self.picks), bins), values.real.dtype)
        call("bank_power", out.dtype, self._struct(values.dtype), channels, bins, values, out)
        return out


def gated(spectra: Array, gains: Array) -> Array:
    """FFT(gains · IFFT(spectra)), for real gains. It may overwrite the spectra."""
    spectra = as_complex(spectra, spectra.dtype)
    size, dtype = len(spectra), spectra.dtype
    gains = as_real(gains / size, dtype, size)
    call("gate", dtype, plans.for_lanes(size, dtype), spectra[0].size, gains, spectra)
    return spectra
