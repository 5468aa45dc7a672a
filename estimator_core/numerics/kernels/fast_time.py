"""Transforms along range. Each row meets its products while it is in the first cache."""

import numpy as np

from ..arrays import Array
from . import plans
from .library import Struct, as_complex, as_real, call


class Beams:
    """A linear map from (D, J, R) cells to (D, M, F) spectra, with a unitary FFT padded to F:

        out[d, m] = Σ over q and n of mix[d, q, n, m] · sent[n] · FFT(x[d, q])
        x[d, q, r] = Σ over j of shares[d, r // block, q, j] · cells[d, j, r]

    With no `shares`, x is the cells. With no `sent` there is no transform, N is 1 and F is R.
    """

    def __init__(
        self, shares: Array | None, block: int, bins: int, mix: Array, sent: Array | None
    ) -> None:
        """It works in the precision of `mix`."""
        (dopplers, directions, transmitters, receivers), dtype = mix.shape, mix.dtype
        components, size, plan = directions, bins, None
        if shares is not None:
            components = shares.shape[3]
            shares = as_complex(shares, dtype, dopplers, -(-bins // block), directions, components)
        if sent is None:
            sent = np.ones((1, bins))
        else:
            size, sent = max(sent.shape[1], bins), sent * sent.shape[1] ** -0.5
            plan = plans.for_rows(size, dtype)
        self._dtype = dtype
        self._cells, self._spectra = (dopplers, components, bins), (dopplers, receivers, size)
        self._struct = Struct(
            *self._cells,
            *(block, directions, transmitters, receivers, size, plan, shares),
            as_complex(mix, dtype),
            as_complex(sent, dtype, transmitters, size),
        )

    def forward(self, cells: Array) -> Array:
        return self._apply("echoes", as_complex(cells, self._dtype, *self._cells), self._spectra)

    def adjoint(self, spectra: Array) -> Array:
        return self._apply("cells", as_complex(spectra, self._dtype, *self._spectra), self._cells)

    def _apply(self, kernel: str, values: Array, shape: tuple[int, ...]) -> Array:
        out = np.empty(shape, values.dtype)
        call(kernel, values.dtype, self._struct, values, out)
        return out


def compressed(spectra: Array, sent: Array, bins: int) -> Array:
    """(K, N · M, bins) unitary inverse FFT of (K, M, F) spectra times (K or 1, N, F) sent*."""
    spectra = as_complex(spectra, spectra.dtype)
    (pulses, receivers, size), dtype, per_pulse = spectra.shape, spectra.dtype, len(sent) > 1
    sent = as_complex(sent * size**-0.5, dtype, pulses if per_pulse else 1, sent.shape[1], size)
    out = np.empty((pulses, sent.shape[1] * receivers, min(bins, size)), dtype)
    sizes = pulses, sent.shape[1], receivers, out.shape[2]
    call("compressed", dtype, plans.for_rows(size, dtype), *sizes, spectra, sent, per_pulse, out)
    return out


def windowed_filter(values: Array, diagonal: Array, window: Array, gains: Array) -> Array:
    """diagonal · values + window · IFFT(gains · FFT(window · values)), for (D, J, R) values.

    The factors are real. The (D, J', R) window and the (D, J', F) gains serve the first J' rows.
    """
    values = as_complex(values, values.dtype)
    (groups, rows, bins), dtype, out = values.shape, values.dtype, np.empty_like(values)
    filtered, size = min(window.shape[1], rows), max(gains.shape[2], bins)
    call(
        "windowed_filter",
        dtype,
        *(plans.for_rows(size, dtype), groups, rows, filtered, bins, values),
        as_real(diagonal, dtype, groups, rows, bins),
        as_real(window, dtype, groups, filtered, bins),
        as_real(gains, dtype, groups, filtered, size),
        out,
    )
    return out
