"""From the amplitudes of a map's cells to the records that they give."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from ...detection.aperture import Aperture, mixed
from ...numerics import halves, tiles
from ...numerics.arrays import Array, power, row_energy
from ...signals.array import Antennas
from .components import Components

_MOST_BY_GRAM = 130  # D · Q² for each receiver, up to which one product is the quicker way
_BATCH_VALUES = 1 << 17
_BESIDE_RIDGE = 0.2  # in amplitude
_FAINTEST_DIRECTION = 1e-4  # of the energy; as fine as the blocks follow the ridge
_ALL = slice(None)


def _sum_of_products(first: Array, second: Array, out: Array | None = None) -> Array:
    """Along the second axis, one term at a time, so that no array holds them all."""
    total: Array = np.multiply(first[:, 0], second[:, 0], out=out)
    for index in range(1, first.shape[1]):
        total += first[:, index] * second[:, index]
    return total


class MapOperator:
    """channel[n, m, k, r] = Σ over f and j of x[f, j, r] · b[f, j, r][n, m] · exp(2πj·f·k) / √D.

    b is a component, times the receivers' gains. At one Doppler, the components of all ranges span
    only Q directions, often one. So Q transforms along range serve for all N · M channels.
    """

    def __init__(self, aperture: Aperture, antennas: Antennas, components: Components) -> None:
        self.aperture, self.antennas, self.components = aperture, antennas, components
        dopplers, count, blocks, size = components.vectors.shape
        self.shape = (dopplers, count, aperture.model.range_bins)
        self._directions = components.vectors[:, :, 0]  # (D, Q, N · M)
        self._shares: Array | None = None
        if blocks > 1:
            # Beside the ridge there is far less clutter, so its directions may be rougher.
            weights = np.where(components.stationary, 1, np.float32(_BESIDE_RIDGE))
            weights[:, 0] = 1
            flat = (components.vectors * weights[..., None]).reshape(dopplers, -1, size)
            energy, spanning = np.linalg.eigh(flat.swapaxes(1, 2) @ flat.conj())
            rank = max(np.sum(energy > _FAINTEST_DIRECTION * blocks, 1).max(), 1)
            self._directions = np.ascontiguousarray(spanning[..., -rank:].swapaxes(1, 2))
            shares = self._directions.conj()[:, None] @ components.vectors.transpose(0, 2, 3, 1)
            self._shares = shares.astype(aperture.dtype)  # (D, B, Q, J)
        seen: Array = antennas.received(self._directions).astype(aperture.dtype)
        self._to_receivers = seen.reshape(dopplers, -1, len(antennas.mix))  # (D, Q · N, M)

        self._responses = antennas.across_band(aperture.model.fft_size, aperture.dtype)

        # With few receivers, each direction's (M, F) echo is quicker than its N waveforms.
        self._folded, sent = None, aperture.sent[0]
        if aperture.is_regular and len(antennas.mix) <= len(sent):
            mixes = seen.reshape(-1, len(sent), len(antennas.mix)).swapaxes(1, 2)
            folded = tiles.product(mixes.reshape(-1, len(sent)), sent)
            folded = folded.reshape(dopplers, -1, len(antennas.mix), sent.shape[1])
            self._folded = folded, folded.conj()

    @property
    def work(self) -> int:
        """Values in the spectra that one product passes through."""
        dopplers, directions, _ = self._directions.shape
        return int(dopplers * (directions + len(self.antennas.mix)) * self.aperture.model.fft_size)

    @cached_property
    def band(self) -> Array:
        """(D, J, F) power spectrum of each component's echo, at mid-range."""
        vectors, crossed = self.components.vectors, self.aperture.cross_spectra
        seen = self.antennas.received(vectors[:, :, vectors.shape[2] // 2]).astype(crossed.dtype)
        seen = seen.reshape(-1, len(crossed), len(self.antennas.mix))
        gram = (seen @ seen.conj().swapaxes(1, 2)).reshape(len(seen), -1)
        products = crossed.reshape(gram.shape[1], -1)
        band: Array = np.abs(tiles.product(gram, products).real) + np.finfo(self.aperture.real).eps
        return band.reshape(*self.shape[:2], -1)

    @cached_property
    def energy(self) -> Array:
        """(D, J, R) of each cell's echo, had the whole extended dwell been observed."""
        return np.asarray(self.band.mean(2, keepdims=True) * self.aperture.energy)

    def _mixed(self, matrices: Array, values: Array) -> Array:
        """(D, B, A, C) matrices times (D, C, R) values, each on its own block of range."""
        (dopplers, blocks, rows, columns), block = matrices.shape, self.components.block
        if values.shape[2] != blocks * block:
            padded = np.zeros((dopplers, columns, blocks * block), values.dtype)
            padded[..., : self.shape[2]] = values[..., : self.shape[2]]
            values = padded
        split = values.reshape(dopplers, columns, blocks, block)
        out = np.empty((dopplers, rows, blocks, block), values.dtype)
        if columns == 1:
            np.multiply(matrices.transpose(0, 2, 1, 3), split, out=out)
        else:
            np.matmul(matrices, split.swapaxes(1, 2), out=out.swapaxes(1, 2))
        return out.reshape(dopplers, rows, -1)[..., : self.shape[2]]

    def _along_directions(self, cells: Array, rows: slice = _ALL) -> Array:
        return cells[rows] if self._shares is None else self._mixed(self._shares[rows], cells[rows])

    def _in_batches(self, work: Callable[[slice], None]) -> None:
        """Spans of Doppler whose spectra stay in the processor's cache."""
        dopplers, rows, receivers = self._to_receivers.shape
        most = max(_BATCH_VALUES // (max(rows, receivers) * self.aperture.model.fft_size), 1)
        halves.in_spans(work, dopplers, most)

    def _echoes(self, cells: Array) -> Array:
        sent = self.aperture.waveform_spectra
        echoes = np.empty((len(cells), len(self.antennas.mix), sent.shape[1]), cells.dtype)

        def batch(rows: slice) -> None:
            spectra = fft.fft(self._along_directions(cells, rows), sent.shape[1], norm="ortho")
            if self._folded is None:
                products = (spectra[:, :, None] * sent).reshape(len(spectra), -1, sent.shape[1])
                np.matmul(self._to_receivers[rows].swapaxes(1, 2), products, out=echoes[rows])
            else:
                _sum_of_products(self._folded[0][rows], spectra[:, :, None], echoes[rows])
            if self._responses is not None:
                echoes[rows] *= self._responses

        self._in_batches(batch)
        return echoes

    def _cells(self, spectra: Array) -> Array:
        sent, cells = self.aperture.waveform_spectra, np.empty(self.shape, spectra.dtype)

        def batch(rows: slice) -> None:
            seen = spectra[rows]
            seen = seen if self._responses is None else seen * self._responses.conj()
            if self._folded is None:
                across = self._to_receivers[rows].conj() @ seen
                factors = across.reshape(len(seen), -1, *sent.shape), sent.conj()[None, None]
            else:
                factors = self._folded[1][rows], seen[:, None]
            summed = _sum_of_products(*(each.swapaxes(1, 2) for each in factors))
            cells[rows] = self._in_range(summed, rows)

        self._in_batches(batch)
        return cells

    def _in_range(self, spectra: Array, rows: slice = _ALL) -> Array:
        values: Array = fft.ifft(spectra, norm="ortho", overwrite_x=True)[..., : self.shape[2]]
        if self._shares is None:
            return values
        return self._mixed(self._shares[rows].conj().swapaxes(2, 3), values)

    def forward(self, cells: Array) -> Array:
        """(D, J, R) amplitudes to the (D, M, F) spectra of their records."""
        return self.aperture.observed(self._echoes(cells))

    def adjoint(self, spectra: Array) -> Array:
        return self._cells(self.aperture.weighted(spectra))

    @cached_property
    def _direction_gram(self) -> Array | None:
        """For one waveform, a (D · Q, D · Q) matrix takes the place of all receivers and pulses."""
        aperture, (dopplers, directions, receivers) = self.aperture, self._to_receivers.shape
        small = dopplers * directions**2 < _MOST_BY_GRAM * receivers
        alike = aperture.kept is None and self._responses is None
        if aperture.model.transmitters > 1 or not (aperture.is_regular and alike and small):
            return None
        pulses = aperture.pulses(np.eye(dopplers)).repeat(directions, 1)
        rows = self._to_receivers.reshape(-1, receivers)
        return np.asarray((pulses.conj().T @ pulses) * (rows.conj() @ rows.T), aperture.dtype)

    def gram(self, cells: Array) -> Array:
        """The adjoint of the forward."""
        if self._direction_gram is None:
            return self._cells(self.aperture.observed(self._echoes(cells), 2))
        sent = self.aperture.waveform_spectra
        spectra = fft.fft(self._along_directions(cells), sent.shape[1], norm="ortho")
        spectra *= sent
        spectra = self.aperture.gated(spectra, 2)
        spectra = (self._direction_gram @ spectra.reshape(-1, sent.shape[1])).reshape(spectra.shape)
        spectra *= sent.conj()
        return self._in_range(spectra)

    def as_matched(self, cells: Array) -> Array:
        """(D, N · M, R) outputs of pulse compression that the adjoint would turn into these cells.

        It holds for fixed beams, which are orthogonal.
        """
        seen = self._to_receivers.reshape(*self.shape[:2], -1)
        return np.asarray(
            (seen / np.maximum(row_energy(seen), 1e-30)[..., None]).swapaxes(1, 2) @ cells
        )

    def channel(self, cells: Array) -> Array:
        """(K, N · M, R) at the receivers, with the pulses that were not observed."""
        directions = self.antennas.at_receivers(self._directions)
        weights = directions.astype(cells.dtype).swapaxes(1, 2)
        values = self._along_directions(cells)
        spectra = weights * values if values.shape[1] == 1 else weights @ values
        return self.aperture.timing.to_pulses(spectra, every=True)

    def antenna_power(self, variances: Array) -> Array:
        """(N, M, R) power in each pulse of a channel whose cells have these variances."""
        components, antennas = self.components, self.antennas
        shares = power(components.vectors).reshape(-1, *components.vectors.shape[2:])
        rows, block = variances.reshape(len(shares), -1), components.block
        parts = [
            tiles.product(
                shares[:, index].T.astype(rows.dtype), rows[:, index * block :][:, :block]
            )
            for index in range(shares.shape[1])
        ]
        total = np.concatenate(parts, 1).reshape(*antennas.places.shape, -1) / self.shape[0]
        return np.asarray(total * power(antennas.gains)[:, None], float)


class PulseOperator(MapOperator):
    """For an irregular aperture: the channel is formed at each pulse, and meets its waveforms."""

    @cached_property
    def _by_direction(self) -> Array:
        """(D, Q, N · M)"""
        return self._to_receivers.reshape(*self._directions.shape[:2], -1)

    def _echoes(self, cells: Array) -> Array:
        aperture, steering = self.aperture, self._by_direction.swapaxes(1, 2)
        spectra = fft.fft(self._along_directions(cells), aperture.model.fft_size, norm="ortho")
        channels = aperture.timing.to_pulses(steering @ spectra)
        shape = len(channels), aperture.model.transmitters, -1, spectra.shape[2]
        echoes = mixed(aperture.sent, channels.reshape(shape))
        return echoes if self._responses is None else np.asarray(echoes * self._responses)

    def _cells(self, spectra: Array) -> Array:
        aperture, dopplers = self.aperture, self.shape[0]
        seen = spectra if self._responses is None else spectra * self._responses.conj()
        matched = aperture.matched(seen).reshape(len(seen), -1, seen.shape[2])
        steering = self._by_direction.conj() * dopplers**-0.5
        return self._in_range(steering @ aperture.timing.to_doppler(matched, dopplers))


def operator_for(aperture: Aperture, antennas: Antennas, components: Components) -> MapOperator:
    return (MapOperator if aperture.is_regular else PulseOperator)(aperture, antennas, components)
