"""From the amplitudes of a map's cells to the records that they give."""

from functools import cached_property

import numpy as np

from ...detection.aperture import Aperture, mixed
from ...numerics.arrays import Array, power, row_energy
from ...numerics.kernels import algebra
from ...numerics.kernels.fast_time import Beams
from ...signals.array import Antennas
from .components import Components

_MOST_BY_GRAM = 130  # D · Q² for each receiver, up to which one product is the quicker way
_BESIDE_RIDGE = 0.2  # in amplitude
_FAINTEST_DIRECTION = 1e-4  # of the energy; as fine as the blocks follow the ridge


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
        self._seen: Array = antennas.received(self._directions)  # (D, Q, N · M) in white channels
        self._responses = antennas.across_band(aperture.model.fft_size, aperture.dtype)

    def _beams(self, mix: Array, sent: Array | None) -> Beams:
        """From the cells, along their directions, to what (D, Q, ...) `mix` makes of those."""
        mix = mix.reshape(*mix.shape[:2], 1 if sent is None else len(sent), -1)
        layout = self._shares, self.components.block, self.shape[2]
        return Beams(*layout, mix.astype(self.aperture.dtype), sent)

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
        band: Array = (
            np.abs(algebra.product(gram, products).real) + np.finfo(self.aperture.real).eps
        )
        return band.reshape(*self.shape[:2], -1)

    @cached_property
    def energy(self) -> Array:
        """(D, J, R) of each cell's echo, had the whole extended dwell been observed."""
        return np.asarray(self.band.mean(2, keepdims=True) * self.aperture.energy)

    @cached_property
    def _to_echoes(self) -> Beams:
        return self._beams(self._seen, self.aperture.waveform_spectra)

    def _echoes(self, cells: Array) -> Array:
        return self._through_receivers(self._to_echoes.forward(cells))

    def _cells(self, spectra: Array) -> Array:
        return self._to_echoes.adjoint(self._back_through_receivers(spectra))

    def _through_receivers(self, echoes: Array) -> Array:
        if self._responses is not None:
            echoes *= self._responses
        return echoes

    def _back_through_receivers(self, spectra: Array) -> Array:
        return spectra if self._responses is None else spectra * self._responses.conj()

    def forward(self, cells: Array) -> Array:
        """(D, J, R) amplitudes to the (D, M, F) spectra of their records."""
        return self.aperture.observed(self._echoes(cells))

    def adjoint(self, spectra: Array) -> Array:
        return self._cells(self.aperture.weighted(spectra))

    @cached_property
    def _by_direction(self) -> tuple[Beams, Array] | None:
        """For one waveform, a (D · Q, D · Q) matrix takes the place of all receivers and pulses."""
        aperture, (dopplers, directions, receivers) = self.aperture, self._seen.shape
        small = dopplers * directions**2 < _MOST_BY_GRAM * receivers
        alike = aperture.kept is None and self._responses is None
        if aperture.model.transmitters > 1 or not (aperture.is_regular and alike and small):
            return None
        pulses = aperture.pulses(np.eye(dopplers, dtype=complex)).repeat(directions, 1)
        rows = self._seen.reshape(-1, receivers)
        gram = algebra.product(pulses.conj().T, pulses) * algebra.product(rows.conj(), rows.T)
        each = np.broadcast_to(np.eye(directions), (dopplers, directions, directions))
        return self._beams(each, aperture.waveform_spectra), gram.astype(aperture.dtype)

    def gram(self, cells: Array) -> Array:
        """The adjoint of the forward."""
        if self._by_direction is None:
            return self._cells(self.aperture.observed(self._echoes(cells), 2))
        beams, gram = self._by_direction
        spectra = self.aperture.gated(beams.forward(cells), 2)
        flat = algebra.product(gram, spectra.reshape(len(gram), -1))
        return beams.adjoint(flat.reshape(spectra.shape))

    def as_matched(self, cells: Array) -> Array:
        """(D, N · M, R) outputs of pulse compression that the adjoint would turn into these cells.

        It holds for fixed beams, which are orthogonal.
        """
        seen = self._seen.astype(cells.dtype)
        return np.asarray(
            (seen / np.maximum(row_energy(seen), 1e-30)[..., None]).swapaxes(1, 2) @ cells
        )

    def channel(self, cells: Array) -> Array:
        """(K, N · M, R) at the receivers, with the pulses that were not observed."""
        spectra = self._beams(self.antennas.at_receivers(self._directions), None).forward(cells)
        return self.aperture.timing.to_pulses(spectra, every=True)

    def antenna_power(self, variances: Array) -> Array:
        """(N, M, R) power in each pulse of a channel whose cells have these variances."""
        components, antennas = self.components, self.antennas
        shares = power(components.vectors).reshape(-1, *components.vectors.shape[2:])
        rows, block = variances.reshape(len(shares), -1), components.block
        parts = [
            np.einsum(
                "ca,cr->ar",
                shares[:, index].astype(rows.dtype),
                rows[:, index * block :][:, :block],
            )
            for index in range(shares.shape[1])
        ]
        total = np.concatenate(parts, 1).reshape(*antennas.places.shape, -1) / self.shape[0]
        return np.asarray(total * power(antennas.gains)[:, None], float)


class PulseOperator(MapOperator):
    """For an irregular aperture: the channel is formed at each pulse, and meets its waveforms."""

    @cached_property
    def _to_channels(self) -> Beams:
        return self._beams(self._seen, np.ones((1, self.aperture.model.fft_size)))

    def _echoes(self, cells: Array) -> Array:
        aperture = self.aperture
        channels = aperture.timing.to_pulses(self._to_channels.forward(cells))
        shape = len(channels), aperture.model.transmitters, -1, channels.shape[2]
        return self._through_receivers(mixed(aperture.sent, channels.reshape(shape)))

    def _cells(self, spectra: Array) -> Array:
        aperture, dopplers = self.aperture, self.shape[0]
        matched = aperture.matched(self._back_through_receivers(spectra))
        flat = matched.reshape(len(matched), -1, matched.shape[3])
        return self._to_channels.adjoint(aperture.timing.filters(dopplers, dopplers**-0.5)(flat))


def operator_for(aperture: Aperture, antennas: Antennas, components: Components) -> MapOperator:
    return (MapOperator if aperture.is_regular else PulseOperator)(aperture, antennas, components)
