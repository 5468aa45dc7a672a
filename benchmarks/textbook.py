"""Textbook STAP: pulse compression, loaded sample-matrix inversion, and cell-averaging CFAR."""

import numpy as np
from scipy import linalg, ndimage

from estimator_core import Scene, Target
from estimator_core.numerics.arrays import Array, power
from estimator_core.signals.convolution import ConvolutionModel

_LOADING = 3.0  # times the noise, which it is told
_GUARD, _REFERENCE = 2, 12  # bins on either side


class Stap:
    def __init__(self, scene: Scene) -> None:
        receivers, self._pulses, samples = scene.received.shape
        self._model = ConvolutionModel.for_window(scene.waveforms, samples, scene.window)
        matched = self._model.adjoint(scene.received.reshape(-1, samples)).swapaxes(0, 1)
        self._snapshots = (
            matched.reshape(-1, self._model.range_bins) / self._model.column_energy.max() ** 0.5
        )
        self._shape, self._loading = (
            (len(scene.waveforms), receivers),
            _LOADING * scene.noise_variance,
        )

    def _vector(self, target: Target) -> Array:
        """Trained outside the CFAR window, since a filter is too quiet on its own training bins."""
        training = self._snapshots[
            :, np.abs(self._model.delays - (target.delay or 0)) > _GUARD + _REFERENCE
        ]
        covariance = training @ training.conj().T / training.shape[1]
        tone = np.exp(2j * np.pi * target.doppler * np.arange(self._pulses))
        steering = np.kron(np.kron(*target.steering(*self._shape)), tone)
        return np.asarray(
            linalg.solve(covariance + self._loading * np.eye(len(steering)), steering)
        )

    def weights(self, target: Target) -> Array:
        """The whole (M, K, P) filter."""
        channel = np.multiply.outer(self._vector(target), self._model.delays == target.delay)
        rows = channel.reshape(self._shape[0], -1, self._model.range_bins).swapaxes(0, 1)
        return self._model.forward(rows).reshape(self._shape[1], self._pulses, -1)

    def detects(self, target: Target, false_alarm_rate: float) -> bool:
        """At the target's own angle and Doppler, which it is told."""
        output = power(self._vector(target).conj() @ self._snapshots)
        reference = np.abs(np.arange(-_GUARD - _REFERENCE, _GUARD + _REFERENCE + 1)) > _GUARD
        total = ndimage.convolve1d(output, reference.astype(float), mode="mirror")
        factor = false_alarm_rate ** (-1 / reference.sum()) - 1
        return bool((output > factor * total)[self._model.delays == target.delay][0])
