"""Kalman filters of constant velocity, for many independent coordinates at once.

Each has the state (place, rate) and white noise in its acceleration (Bar-Shalom, Li and
Kirubarajan, Estimation with Applications to Tracking and Navigation, section 6.2.2).
"""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array


class Motion(NamedTuple):
    """The mean and the covariance of each filter, as arrays of one shape."""

    place: Array
    rate: Array
    place_variance: Array
    covariance: Array
    rate_variance: Array

    def predicted(self, time: float, diffusion: Array) -> "Motion":
        """x = Fx and P = FPFᵀ + Q, with F = [1 t; 0 1] and Q = q · [t³/3 t²/2; t²/2 t]."""
        crossed = self.covariance + time * self.rate_variance
        return Motion(
            self.place + time * self.rate,
            self.rate,
            self.place_variance + time * (self.covariance + crossed) + diffusion * time**3 / 3,
            crossed + diffusion * time**2 / 2,
            self.rate_variance + diffusion * time,
        )

    def updated(self, innovation: Array, noise: Array) -> "Motion":
        """After a measurement of the place. With infinite `noise` nothing changes."""
        total = self.place_variance + noise
        gain, rate_gain = self.place_variance / total, self.covariance / total
        return Motion(
            self.place + gain * innovation,
            self.rate + rate_gain * innovation,
            self.place_variance * (1 - gain),
            self.covariance * (1 - gain),
            np.asarray(self.rate_variance - rate_gain * self.covariance),
        )

    def with_rate(self, innovation: Array, noise: Array) -> "Motion":
        """After a measurement of the rate: the same update, with the two exchanged."""
        return self._exchanged().updated(innovation, noise)._exchanged()

    def _exchanged(self) -> "Motion":
        return Motion(
            self.rate, self.place, self.rate_variance, self.covariance, self.place_variance
        )
