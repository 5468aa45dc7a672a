"""The records through a plain matched filter, for comparison with what a model leaves."""

from functools import cached_property

from ..numerics.arrays import Array, column_energy
from ..signals.array import Antennas
from . import imaging
from .aperture import Aperture
from .points import PointModel
from .witness import Image, Peaks, Witness


class PlainView:
    def __init__(self, aperture: Aperture, antennas: Antennas, noise: float, white: Array) -> None:
        """`white` are (M, K, P) records, in which every channel has this `noise`."""
        self.aperture, self.antennas, self.noise, self._white = aperture, antennas, noise, white

    def prepare(self, *, image: bool, witness: bool) -> None:
        """Do the work now, as a thread that would otherwise be idle can."""
        _ = self.matched_power, image and self.image, witness and self.has_witness and self.peaks

    @cached_property
    def spectra(self) -> Array:
        return self.aperture.spectra(self._white)

    @cached_property
    def _pulses(self) -> Array:
        return self.aperture.pulses(self.spectra)

    @cached_property
    def _profiles(self) -> Array:
        aperture = self.aperture
        plain = aperture.model.weights is None
        return aperture.compressed(self._pulses) if plain else aperture.profiles(self.spectra)

    @cached_property
    def matched_power(self) -> Array:
        """(N · M, R) summed over the pulses."""
        return column_energy(self._profiles).astype(float)

    @cached_property
    def image(self) -> Array:
        """(2K, R) power over the noise at the best angle, with Doppler from -0.5."""
        beams = self.antennas.steering(self.antennas.sines(imaging.BEAMS))
        outputs = self.aperture.doppler_filters(self._profiles)
        image = imaging.image(self.aperture, beams, outputs, cfar=False)
        image *= 1 / self.noise
        return image

    @property
    def has_witness(self) -> bool:
        """A taper cannot hold clutter to its own Doppler unless the pulses are alike and even."""
        return self.aperture.is_regular

    @cached_property
    def witness(self) -> Witness:
        return Witness(PointModel(self.aperture, self.antennas))

    @cached_property
    def tapered_profiles(self) -> Array:
        """(K, N · M, R) without what is constant from pulse to pulse."""
        return self.witness.profiles(self._pulses - self._pulses.mean(0))

    @cached_property
    def tapered(self) -> Image:
        return self.witness.image(self.tapered_profiles)

    @cached_property
    def peaks(self) -> Peaks:
        return self.tapered.peaks(self.noise)
