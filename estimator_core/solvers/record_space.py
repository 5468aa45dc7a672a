"""The exact posterior from a record's covariance: the cost ignores how many bins are active."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy import fft

from ..model.convolution import ConvolutionModel
from ..numerics.arrays import Array, real_inner, row_energy
from ..numerics.banded import BlockCholesky
from ..numerics.polling import Poll
from .base import Posterior, Records, support_of

_SMALLEST_BLOCK = 64


def block_edges(samples: int, length: int) -> list[int]:
    """Equal blocks at least as long as the waveform; one dense block for a short record."""
    count = samples // max(length, _SMALLEST_BLOCK)
    return [int(edge) for edge in np.linspace(0, samples, count + 1 if count > 2 else 2)]


def _band_of(panel: Array, length: int) -> Array:
    """A view of a Fortran-ordered panel in which [lag, p] is panel[p + lag, p]."""
    down, across = panel.strides
    return as_strided(panel, (length, panel.shape[1]), (down, down + across))


class RecordCovariance:
    """C = σ²I + XΨXᴴ, whose diagonal at each lag is ψ convolved with the waveform's lag product."""

    def __init__(self, model: ConvolutionModel) -> None:
        self.model = model
        self._edges = block_edges(model.samples, model.length)
        padded = np.pad(model.waveforms.conj(), ((0, 0), (0, model.length - 1)))
        products = sliding_window_view(padded, model.length, axis=1) * model.waveforms[:, None]
        self._lag_spectra = fft.fft(products, model.fft_size)

    def _panel(self, width: int, below: int) -> Array:
        return np.zeros((width + max(below, self.model.length), width), complex, order="F")

    def factorise(self, variance: Array, noise: float, poll: Poll) -> BlockCholesky:
        model = self.model
        mixed = np.einsum("nlf,nf->lf", self._lag_spectra, fft.fft(variance, model.fft_size))
        band = fft.ifft(mixed, overwrite_x=True)[:, model.record_span]
        band[0] += noise

        def panels() -> Iterator[tuple[Array, Array | None]]:
            widths = [*np.diff(self._edges), 0]
            for start, (width, below) in zip(self._edges, pairwise(widths), strict=False):
                panel = self._panel(width, below)
                _band_of(panel, model.length)[:] = band[:, start : start + width]
                yield panel[:width], panel[width : width + below] if below else None

        return BlockCholesky(panels(), poll)

    def _expected(self, system: BlockCholesky) -> Array:
        """xᴴC⁻¹x for every column, which needs C⁻¹ only inside its band."""
        model = self.model
        padded = np.zeros((model.length, model.fft_size), complex)
        band = padded[:, model.record_span]
        for block, diagonal, below in system.inverse_panels():
            width = len(diagonal)
            panel = self._panel(width, 0 if below is None else len(below))
            panel[:width] = diagonal
            if below is not None:
                panel[width : width + len(below)] = below
            band[:, block] = _band_of(panel, model.length)
        band[0] /= 2
        spectra = fft.fft(padded, overwrite_x=True)
        mixed = np.einsum("nlf,lf->nf", self._lag_spectra, np.conjugate(spectra, out=spectra))
        expected: Array = 2 * fft.ifft(mixed.conj()).real[:, : model.range_bins]
        return expected

    def posterior(self, records: Records, variance: Array, noise: float, poll: Poll) -> Posterior:
        """mean = ΨXᴴC⁻¹y and Σᵢᵢ = ψᵢ(1 - ψᵢ xᵢᴴC⁻¹xᵢ)."""
        model = self.model
        system = self.factorise(variance, noise, poll)
        weighted = system.solve(records.rows)
        misfit = real_inner(records.rows.T, weighted.T).sum()
        weighted = np.ascontiguousarray(weighted)
        # Rounding must not take s past its value with no other column active.
        alone = model.column_energy / (noise + variance * model.column_energy)
        expected = np.clip(self._expected(system), 0, alone)
        support = support_of(variance)
        where = model.locate(support)
        scores = model.adjoint(weighted)
        log_volume = model.samples * np.log(np.pi) + system.log_determinant()
        return Posterior(
            support,
            scores[:, *where] * variance[where],
            (variance * (1 - variance * expected))[where],
            records.power_by_receiver(scores),
            expected,
            residual_energy=noise**2 * records.per_receiver(row_energy(weighted)),
            spare_samples=model.samples - float(np.sum(variance * expected)),
            log_evidence=float(-len(weighted) * log_volume - misfit),
        )
