"""The covariance of a pulsed record, which is zero beyond one waveform's length."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy import fft

from ..numerics.arrays import Array
from ..numerics.banded import BlockCholesky
from ..numerics.polling import Poll
from .operator import SignalOperator

_SMALLEST_BLOCK = 64


def block_edges(samples: int, length: int) -> list[int]:
    """Equal blocks at least as long as the waveform; one dense block for a short record."""
    count = samples // max(length, _SMALLEST_BLOCK)
    count = count if count > 2 else 1
    return [samples * block // count for block in range(count + 1)]


def _band_of(panel: Array, length: int) -> Array:
    """A view of a Fortran-ordered panel in which [lag, p] is panel[p + lag, p]."""
    down, across = panel.strides
    return as_strided(panel, (length, panel.shape[1]), (down, down + across))


class BandedCovariance:
    """C = σ²I + XΨXᴴ, whose diagonal at each lag is ψ convolved with the waveform's lag product.

    Each block is transformed on its own, so that a strong echo's rounding error stays near it.
    """

    def __init__(self, model: SignalOperator) -> None:
        self.model = model
        self._edges = block_edges(model.samples, model.length)
        self._size = fft.next_fast_len(
            int(np.diff(self._edges).max()) + model.length - 1, real=True
        )
        padded = np.pad(model.waveforms.conj(), ((0, 0), (0, model.length - 1)))
        products = sliding_window_view(padded, model.length, axis=1) * model.waveforms[:, None]
        self._lag_spectra = fft.fft(products, self._size)
        # The bins that reach the record, and where they lie among all the delays that would.
        origin = model.first_delay + model.length - 1
        self._bins = slice(
            max(-origin, 0), min(model.range_bins, model.samples - model.first_delay)
        )
        self._places = slice(self._bins.start + origin, self._bins.stop + origin)

    def _panel(self, width: int, below: int) -> Array:
        return np.zeros((width + max(below, self.model.length), width), complex, order="F")

    def _weigh(self, band: Array, start: int) -> Array:
        if (weights := self.model.weights) is None:
            return band
        width = band.shape[1]
        later = np.pad(weights[start : start + width + len(band)], (0, len(band)))
        weighted: Array = band * (sliding_window_view(later, width)[: len(band)] * later[:width])
        return weighted

    def factorise(self, variance: Array, noise: float, poll: Poll) -> BlockCholesky:
        model, reach = self.model, self.model.length - 1
        along = np.zeros((model.transmitters, model.samples + reach))
        along[:, self._places] = variance[:, self._bins]

        def panels() -> Iterator[tuple[Array, Array | None]]:
            widths = [*np.diff(self._edges), 0]
            for start, (width, below) in zip(self._edges, pairwise(widths), strict=False):
                near = fft.fft(along[:, start : start + width + reach], self._size)
                mixed = np.einsum("nlf,nf->lf", self._lag_spectra, near)
                band = self._weigh(
                    fft.ifft(mixed, overwrite_x=True)[:, reach : reach + width], start
                )
                band[0] += noise
                panel = self._panel(width, below)
                _band_of(panel, model.length)[:] = band
                yield panel[:width], panel[width : width + below] if below else None

        return BlockCholesky(panels(), poll)

    def column_forms(self, system: BlockCholesky) -> Array:
        """They need C⁻¹ only inside its band."""
        model, reach = self.model, self.model.length - 1
        total = np.zeros((model.transmitters, model.samples + reach))
        for block, diagonal, below in system.inverse_panels():
            width = len(diagonal)
            panel = self._panel(width, 0 if below is None else len(below))
            panel[:width] = diagonal
            if below is not None:
                panel[width : width + len(below)] = below
            padded = np.zeros((model.length, self._size), complex)
            padded[:, reach : reach + width] = self._weigh(
                _band_of(panel, model.length), block.start
            )
            padded[0] /= 2
            spectra = fft.fft(padded, overwrite_x=True)
            mixed = np.einsum("nlf,lf->nf", self._lag_spectra, np.conjugate(spectra, out=spectra))
            total[:, block.start : block.stop + reach] += fft.ifft(mixed.conj()).real[
                :, : width + reach
            ]
        expected = np.zeros((model.transmitters, model.range_bins))
        expected[:, self._bins] = 2 * total[:, self._places]
        return expected
