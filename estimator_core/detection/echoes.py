"""The records of some points at unit amplitude, as the columns of a matrix S."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from ..numerics.kernels import algebra
from .aperture import Aperture, mixed

_LOADING = 1e-6  # as large as single precision's rounding, for two points that coincide
_BATCH_VALUES = 1 << 19  # 4 MB, whatever the number of points


@dataclass(frozen=True, eq=False)
class Echoes(ABC):
    """*Spectra* are those of the aperture."""

    aperture: Aperture

    @property
    @abstractmethod
    def gram(self) -> Array:
        """(T, T) SᴴS."""

    @abstractmethod
    def seen(self, spectra: Array) -> Array:
        """(T,) Sᴴ · spectra."""

    @abstractmethod
    def spectra(self, amplitudes: Array) -> Array:
        """S · amplitudes."""

    @cached_property
    def _inverse_gram(self) -> Array:
        gram = self.gram
        return np.asarray(np.linalg.inv(gram + _LOADING * np.diag(gram.diagonal())))

    def amplitudes(self, spectra: Array) -> Array:
        """(T,) that fit the spectra best."""
        return np.asarray(self._inverse_gram @ self.seen(spectra))

    def removed(self, spectra: Array) -> Array:
        """What the best fit leaves."""
        fitted = self.spectra(self.amplitudes(spectra))
        return np.asarray(np.subtract(spectra, fitted, out=fitted))


@dataclass(frozen=True, eq=False)
class SeparableEchoes(Echoes):
    """Under one waveform, each is a tone times one (M · F,) shape."""

    tones: Array  # (T, rows of the spectra)
    shapes: Array

    @property
    def gram(self) -> Array:
        sides = [np.vecdot(each[:, None], each) for each in (self.tones, self.shapes)]
        return np.asarray(np.prod(sides, 0, complex))

    def seen(self, spectra: Array) -> Array:
        filtered = algebra.product(self.tones.conj(), spectra.reshape(len(spectra), -1))
        return np.asarray(np.vecdot(self.shapes, filtered))

    def spectra(self, amplitudes: Array) -> Array:
        aperture = self.aperture
        flat = algebra.product((self.tones.T * amplitudes).astype(aperture.dtype), self.shapes)
        spectra: Array = flat.reshape(len(flat), -1, aperture.model.fft_size)
        return spectra if aperture.kept is None else aperture.spectra(aperture.records(spectra))


@dataclass(frozen=True, eq=False)
class PulseEchoes(Echoes):
    """Where the waveforms differ, only the channel is separable."""

    tones: Array  # (T, K)
    vectors: Array  # (T, N, M)
    ramps: Array  # (T, M or 1, F)

    @cached_property
    def _channels(self) -> Array:
        """(T, N · M · F)"""
        channels: Array = self.vectors[..., None] * self.ramps[:, None]
        return channels.reshape(len(channels), -1)

    @property
    def gram(self) -> Array:
        aperture, (count, transmitters, _) = self.aperture, self.vectors.shape
        across = self.vectors.reshape(count * transmitters, -1).T
        across = across.conj()[:, :, None] * across[:, None]
        across = across if self.ramps.shape[1] > 1 else across.sum(0, keepdims=True)
        total = np.zeros((count * transmitters,) * 2, complex)
        step = max(_BATCH_VALUES // (self.ramps.size * transmitters), 1)
        for start in range(0, self.tones.shape[1], step):
            sent, tones = aperture.sent[start : start + step], self.tones.T[start : start + step]
            ramps = tones[:, None, :, None] * self.ramps.swapaxes(0, 1)
            shapes = aperture.gated(ramps[..., None, :] * sent[:, None, None])
            rows = shapes.reshape(*shapes.shape[:2], len(total), -1)
            total += np.sum(np.vecdot(rows[:, :, :, None], rows[:, :, None]) * across, (0, 1))
        return np.asarray(total.reshape(count, transmitters, count, -1).sum((1, 3)))

    def seen(self, spectra: Array) -> Array:
        matched = self.aperture.matched(self.aperture.weighted(spectra))
        filtered = algebra.product(self.tones.conj(), matched.reshape(len(matched), -1))
        return np.asarray(np.vecdot(self._channels, filtered))

    def spectra(self, amplitudes: Array) -> Array:
        aperture, shape = self.aperture, self.vectors.shape[1:]
        flat = algebra.product((self.tones.T * amplitudes).astype(aperture.dtype), self._channels)
        return aperture.observed(mixed(aperture.sent, flat.reshape(len(flat), *shape, -1)))
