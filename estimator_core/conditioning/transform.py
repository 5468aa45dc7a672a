"""The linear map after which the noise is white, independent between receivers and steady."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.blas import mix_rows
from ..signals.agile import per_pulse
from ..signals.convolution import convolve_rows
from ..signals.operator import SignalOperator
from .hops import Hops
from .whitening import Whitener


@dataclass(frozen=True, eq=False)
class Conditioning:
    """Whiten along the record, rotate the receivers, then weigh each sample."""

    whitener: Whitener
    rotation: Array | None = None  # (M, M), the directions of the new channels in columns
    profile: Array | None = None  # (P,) noise variance over its least value
    hops: Hops | None = None  # whose filters follow the whitener

    @property
    def dropped(self) -> tuple[int, int]:
        """Samples that whitening takes from either end of a record."""
        first, last = self.whitener.dropped
        return first, last + (self.hops.order if self.hops else 0)

    @property
    def order(self) -> int:
        return sum(self.dropped)

    def kept(self, values: Array) -> Array:
        """Of (..., P) values along a record, those at the conditioned samples."""
        return values[..., self.dropped[0] : values.shape[-1] - self.dropped[1]]

    @property
    def weights(self) -> Array | None:
        return None if self.profile is None else self.kept(self.profile) ** -0.5

    def model(self, plain: SignalOperator) -> SignalOperator:
        if self.whitener.order:
            plain = plain.filtered(self.whitener.taps)
        if self.hops:
            plain = per_pulse(plain, self.hops.taps)
        return plain if self.profile is None else plain.weighted(self.weights)

    def apply(self, records: Array) -> Array:
        """(M, K, P) to (M, K, P - order). The pulses may be fewer, if they are the first."""
        values = self.whitener.apply(records)
        if self.hops:
            filtered = convolve_rows(values, self.hops.taps[: values.shape[1]])
            values = np.ascontiguousarray(filtered[..., self.hops.order : values.shape[2]])
        values = self.rotate(values)
        return values if self.profile is None else np.asarray(values * self.weights)

    def adjoint(self, values: Array) -> Array:
        values = self.unrotate(values if self.profile is None else values * self.weights)
        if self.hops:
            values = convolve_rows(values, self.hops.taps[: values.shape[1], ::-1].conj())
        return (
            convolve_rows(values, self.whitener.taps[::-1].conj())
            if self.whitener.order
            else values * self.whitener.taps[0].conjugate()
        )

    def rotate(self, values: Array) -> Array:
        return values if self.rotation is None else mix_rows(self.rotation.conj().T, values)

    def unrotate(self, values: Array) -> Array:
        return values if self.rotation is None else mix_rows(self.rotation, values)
