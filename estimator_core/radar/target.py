"""A point target and its steering vectors."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array
from ..numerics.checks import check_finite, check_positive


@dataclass(frozen=True)
class Target:
    """A point target. Element i of an array sees the phase exp(-2πj · i · spacing · sin(angle))."""

    delay: int  # samples, one of the result's `delays`
    doppler: float = 0.0  # cycles per pulse
    angle_deg: float = 0.0  # from broadside
    power: float = 1.0  # |amplitude|², in the units of `prior_variance`
    receiver_spacing: float = 0.5  # wavelengths
    transmitter_spacing: float | None = None  # M receiver spacings when None

    def __post_init__(self) -> None:
        if not check_finite("target.delay", self.delay).is_integer():
            raise ValueError(f"target.delay: expected a whole number of samples; got {self.delay}")
        check_finite("target.doppler", self.doppler)
        if abs(check_finite("target.angle_deg", self.angle_deg)) > 90:
            raise ValueError(f"target.angle_deg: expected -90 to 90; got {self.angle_deg}")
        check_positive("target.power", self.power)
        check_positive("target.receiver_spacing", self.receiver_spacing)
        if self.transmitter_spacing is not None:
            check_positive("target.transmitter_spacing", self.transmitter_spacing)

    def steering(self, transmitters: int, receivers: int) -> tuple[Array, Array]:
        """The phases at the (N,) transmitters and the (M,) receivers."""
        turn = -2j * np.pi * np.sin(np.radians(self.angle_deg))
        wide = self.transmitter_spacing or receivers * self.receiver_spacing
        return (
            np.exp(turn * wide * np.arange(transmitters)),
            np.exp(turn * self.receiver_spacing * np.arange(receivers)),
        )
