"""The records through a plain matched filter, for comparison with what the map leaves."""

from functools import cached_property

from ...numerics.arrays import Array, column_energy
from . import scan
from .posterior import Posterior


class PlainView:
    def __init__(self, posterior: Posterior, spectra: Array) -> None:
        self._operator, self._noise, self._spectra = posterior.operator, posterior.noise, spectra

    @cached_property
    def _matched(self) -> Array:
        return self._operator.aperture.matched(self._spectra)

    @cached_property
    def matched_power(self) -> Array:
        """(N · M, R) summed over the pulses."""
        return column_energy(self._matched).astype(float)

    @cached_property
    def image(self) -> Array:
        """(2K, R) power over the noise at the best angle, with Doppler from -0.5."""
        aperture = self._operator.aperture
        filtered = scan.doppler_filtered(aperture, self._matched, 2 * aperture.length)
        image = scan.image(aperture, self._operator.antennas, filtered, cfar=False)
        image *= 1 / self._noise
        return image
