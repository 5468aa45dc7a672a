"""A dwell's records under one account of their impairments, ready for any model of the clutter."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..conditioning.found import Impairments
from ..conditioning.levels import FLOOR, NoiseLevels
from ..conditioning.lines import phasors
from ..detection.aperture import Aperture, aperture_for
from ..numerics.arrays import Array, row_energy
from ..signals.array import Antennas, Mismatch
from ..signals.operator import SignalOperator
from .covariance import Covariance
from .task import Task

_TAIL = 0.01  # of the distortion
_SINGLE_PRECISION_NOISE = 1e-8  # of the records' power; rounding adds 1e-13, unevenly


class Records:
    """samples = model.forward(channel) + noise that is white, with one level for each channel.

    The (M, K, P) `samples` have unit power, and the `model`'s waveforms have unit energy. A
    channel's variance times `variance_unit`, and a noise's times `levels.unit`, are the caller's.
    """

    def __init__(self, task: Task, impairments: Impairments) -> None:
        self.task, self.impairments = task, impairments
        self.conditioning, self.cleaned = impairments.conditioning, impairments.clean(task.received)
        self.plain_model = self._plain_model(impairments.replica.waveforms)
        white = self.conditioning.apply(self.cleaned)
        model = self.conditioning.model(self.plain_model)
        # Tails far fainter than the distortion count as part of it, which narrows every band.
        tails = _TAIL * (impairments.distortion or 0.0)
        self.body = model.body(tails) if tails else slice(0, None)
        self.record_power = float(row_energy(white).sum() / white.size) or 1.0
        self._waveform_gain = float(row_energy(model.waveforms).mean()) ** -0.5
        self.variance_unit = self.record_power * self._waveform_gain**2
        self.model = self._scaled(model)
        self.samples: Array = white * self.record_power**-0.5
        share = impairments.distorted_share
        self.distorted = None if share is None else self.conditioning.kept(share)
        self._apertures: dict[tuple[int, type], Aperture] = {}

    def _plain_model(self, waveforms: Array) -> SignalOperator:
        return self.task.operator(waveforms, every_delay=self.impairments.cut_echoes)

    def _scaled(self, model: SignalOperator) -> SignalOperator:
        return model.trimmed(self.body).weighted(model.weights, self._waveform_gain)

    def model_for(self, waveforms: Array) -> SignalOperator:
        """`model`, had other waveforms been sent."""
        return self._scaled(self.conditioning.model(self._plain_model(waveforms)))

    @property
    def reported(self) -> slice:
        """The modelled bins that the caller's window holds."""
        window = self.task.inputs.model
        start = window.first_delay - self.plain_model.first_delay
        return slice(start, start + window.range_bins)

    def but(self, **changes: object) -> "Records":
        """With some impairments changed."""
        return Records(self.task, replace(self.impairments, **changes))  # type: ignore[arg-type]

    @cached_property
    def levels(self) -> NoiseLevels:
        known, channels = self.impairments.noise, self.impairments.channels
        unit, count = self.record_power / known.whitener.gain, len(self.samples)
        lowest, highest = np.full(count, FLOOR), np.full(count, np.inf)
        apart = self.task.options["noise_per_receiver"]
        if known.level is not None:
            level, spread = np.minimum(known.level / unit, 1e60), 1 + known.margin
            lowest, highest = np.maximum(level / spread, lowest), np.maximum(level * spread, lowest)
            apart = apart or bool(np.ptp(level) > 0)
        groups = np.arange(count) * apart
        if channels:
            groups = channels.groups
            # A level that was given is the quiet channels'. One that was measured mixes them all.
            given = (groups == 0) & (channels.rotation is not None) & (not known.margin)
            lowest, highest = (
                np.where(given, lowest.mean(), FLOOR),
                np.where(given, highest.mean(), np.inf),
            )
        if self.impairments.distortion is not None or self.impairments.limited:
            lowest = np.clip(self.impairments.least_noise / unit, lowest, highest)
        offset = -self.samples.size * float(np.log(self.record_power))
        if (weights := self.model.weights) is not None:
            offset += 2 * count * self.samples.shape[1] * float(np.log(weights).sum())
        if hops := self.impairments.hops:
            offset += count * self.samples.shape[2] * hops.log_gain
        shape = self.task.received.shape
        offset += sum(each.log_jacobian(shape) for each in self.impairments.corrections.values())
        lost = min(self.impairments.interference.lost_share(self.cleaned.shape[2]), 0.5)
        return NoiseLevels(lowest, highest, groups, unit, offset, lost)

    def precision(self, covariance: Covariance, received: Array) -> Array:
        """C⁻¹ of (M, K, P) records as they were received."""
        solved = covariance.solve(self.conditioning.apply(received))
        return self.conditioning.adjoint(solved) / self.record_power

    @cached_property
    def kept(self) -> Array | None:
        """(M, K, P) whether each sample is free of the excised ones; None if all are."""
        if (excised := self.impairments.interference.excised) is None:
            return None
        # Whitening and rotation spread an excised sample over its neighbours.
        if self.conditioning.rotation is not None:
            excised = np.broadcast_to(excised.any(0), excised.shape)
        order = self.conditioning.order
        spread = ndimage.maximum_filter1d(excised, order + 1, origin=-((order + 1) // 2))
        return np.asarray(~spread[..., : -order or None])

    @cached_property
    def tones(self) -> Array:
        """(T, P) shapes in `samples` of the tones taken out, and of errors in their frequency.

        A filter only scales a tone, so whitening leaves their span as it is.
        """
        lines = phasors(self.impairments.interference.frequencies, self.samples.shape[2])
        return self.model.weigh(np.vstack([lines, lines * np.linspace(-1, 1, lines.shape[1])]))

    def aperture(self, dopplers: int, dtype: type = np.complex64) -> Aperture:
        """Over an extended dwell of so many cells in Doppler."""
        if (dopplers, dtype) not in self._apertures:
            layout = self.model, self.task.timing, dopplers, self.kept
            self._apertures[dopplers, dtype] = aperture_for(*layout, dtype, self.tones)
        return self._apertures[dopplers, dtype]

    def antennas(self, noise: Array, gains: Array, mismatch: Mismatch | None = None) -> Antennas:
        """The array as `white` holds it. Channels that mix receivers have no taps."""
        rotation, mismatch = self.conditioning.rotation, mismatch or Mismatch()
        plain = Antennas.whitened(self.task.places, gains, noise / noise.min(), rotation)
        return replace(
            plain, mismatch=mismatch if rotation is None else Mismatch(mismatch.coupling)
        )

    def white(self, noise: Array) -> Array:
        """The samples, with every channel's (M,) noise at the level of the quietest."""
        dtype = np.complex64 if noise.min() > _SINGLE_PRECISION_NOISE else np.complex128
        white: Array = self.samples.astype(dtype)
        if np.ptp(noise):
            white *= np.sqrt(noise.min() / noise).astype(white.real.dtype)[:, None, None]
        return white
