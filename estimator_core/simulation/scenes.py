"""Seeded scenes with known truth, for demos, tests and benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..bound import bcrb
from ..clutter.sparse.pulses import from_covariance
from ..clutter.spectra import ClutterMap
from ..numerics.arrays import Array, complex_normal, power
from ..numerics.checks import check_choice, check_finite, check_integer, check_positive
from ..numerics.polling import never_interrupt
from ..radar.dwell import NextDwell
from ..radar.environment import Environment
from ..radar.target import Target
from ..signals.convolution import ConvolutionModel
from ..signals.kinds import Pulsed
from ..signals.units import Units
from ..signals.waveforms import lfm, waveform_matrix
from ..signals.windows import Window, record_length, window_geometry
from . import landscapes
from .landscapes import Landscape

_ENOUGH_BINS, _MOST_DRAWS = 250, 16  # at ten modes in each, their errors give the total to 2 %


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    """What `simulate` drew: the samples, and the truth to judge an estimate by.

    Attributes:
        waveforms: (N, L) samples that were sent.
        received: (M, K, P) samples of the echoes and the noise.
        ccir: (N, M, K, R) true channel, with any targets.
        prior_variance: (N, M, R) true clutter power.
        noise_variance: For each sample.
        window: How the records are cut, as in `estimate`.
        pulse_covariance: (K, K), or None for independent pulses.
    """

    waveforms: Array
    received: Array
    ccir: Array
    prior_variance: Array
    noise_variance: float
    window: Window
    pulse_covariance: Array | None
    clutter_map: ClutterMap | None = None
    targets: tuple[Target, ...] = ()

    def bound(self) -> float:
        """The BCRB of the clutter at the true variances; over a landscape, to about 2 %."""
        if self.clutter_map is not None:
            return self._drawn_bound(self.clutter_map)
        return bcrb(
            self.waveforms,
            self.prior_variance,
            self.noise_variance,
            self.ccir.shape[2],
            window=self.window,
            pulse_covariance=self.pulse_covariance,
        )

    def _drawn_bound(self, clutter: ClutterMap) -> float:
        seen, rng = (
            NextDwell(self.environment(), self.waveforms).observation,
            np.random.default_rng(0),
        )
        covariance = clutter.covariance(seen, never_interrupt)
        total, draws = covariance.drawn_error(rng), 1
        # A few bins, such as those whose echoes are cut short, may hold most of the error.
        while draws < _MOST_DRAWS and draws * total.sum() ** 2 < _ENOUGH_BINS * np.sum(total**2):
            total, draws = total + covariance.drawn_error(rng), draws + 1
        return float(total.sum() / draws * self.noise_variance)

    def nmse_db(self, ccir: Array) -> float:
        """The squared error of an (N, M, K, R) estimate over the true channel's energy, in dB."""
        return float(10 * np.log10(power(ccir - self.ccir).sum() / power(self.ccir).sum()))

    def environment(self) -> Environment:
        """The true statistics, against which to judge filters and waveforms."""
        receivers, pulses, samples = self.received.shape
        noise = np.full(receivers, self.noise_variance)
        return Environment(
            self.waveforms,
            self.prior_variance,
            noise,
            pulses,
            samples,
            self.window,
            self.pulse_covariance,
            clutter_map=self.clutter_map,
        )

    def next_frame(
        self,
        seed: int,
        *,
        waveforms: ArrayLike | None = None,
        prior_variance: ArrayLike | None = None,
    ) -> "Scene":
        """A fresh draw of clutter and noise, perhaps with other waveforms or another profile."""
        rng, shape = np.random.default_rng([seed, 1]), self.ccir.shape
        sent = self.waveforms if waveforms is None else waveform_matrix(waveforms)
        profile = self.prior_variance if prior_variance is None else np.asarray(prior_variance)
        profile = np.broadcast_to(profile, self.prior_variance.shape)
        if self.clutter_map is None:
            ccir = _draw(rng, profile, shape[2], self.pulse_covariance)
        elif prior_variance is None:
            ccir = landscapes.draw(rng, self.clutter_map, shape[2])
        else:
            raise ValueError("prior_variance: a scene with a landscape has its own")
        ccir = self._with_targets(ccir, sent.shape[1])
        clean = echoes(ccir, sent, self.window)
        received = clean + self.noise_variance**0.5 * complex_normal(rng, *clean.shape)
        return replace(self, waveforms=sent, received=received, ccir=ccir, prior_variance=profile)

    def _with_targets(self, ccir: Array, length: int) -> Array:
        transmitters, receivers, pulses, bins = ccir.shape
        first = window_geometry(self.window, 0, length)[1]
        gains = 1 if self.clutter_map is None else self.clutter_map.gains
        for target in self.targets:
            if target.delay is None or not 0 <= (place := int(target.delay) - first) < bins:
                raise ValueError(
                    f"targets: expected delays from {first} to {first + bins - 1}; got "
                    f"{target.delay}"
                )
            transmit, receive = target.steering(transmitters, receivers)
            tone = target.power**0.5 * np.exp(2j * np.pi * target.doppler * np.arange(pulses))
            ccir[..., place] += np.einsum("n,m,k->nmk", transmit, receive * gains, tone)
        return ccir


def echoes(ccir: Array, waveforms: Array, window: Window = "full") -> Array:
    """The noiseless (M, K, P) records of an (N, M, K, R) channel."""
    transmitters, receivers, pulses, bins = ccir.shape
    samples = record_length(window, bins, waveforms.shape[-1])
    channels = ccir.reshape(transmitters, -1, bins).swapaxes(0, 1).astype(complex, copy=False)
    model = Pulsed(window=window).dwell_operator(waveforms, samples)
    return model.forward(channels).reshape(receivers, pulses, samples)


def _draw(rng: np.random.Generator, profile: Array, pulses: int, covariance: Array | None) -> Array:
    transmitters, receivers, bins = profile.shape
    active = np.flatnonzero(profile.any((0, 1)))
    draws = complex_normal(rng, transmitters * receivers, pulses, len(active))
    if covariance is not None:
        basis, scales = from_covariance(covariance)
        draws = basis.to_pulses(draws * np.sqrt(basis.per_mode(scales))[:, None])
    ccir = np.zeros((transmitters, receivers, pulses, bins), complex)
    ccir[..., active] = draws.reshape(*ccir.shape[:3], -1) * np.sqrt(profile[:, :, None, active])
    return ccir


def _patches(
    rng: np.random.Generator, bins: int, length: int, occupancy: float, spread_db: float
) -> Array:
    levels = np.zeros(-(-bins // length))
    active = rng.permutation(len(levels))[: max(1, int(occupancy * len(levels)))]
    levels[active] = 10 ** (-rng.uniform(0, spread_db, len(active)) / 10)
    return np.repeat(levels, length)[:bins]


def _samples(window: Window, bins: int, length: int) -> int:
    if (samples := record_length(window, bins, length)) < length:
        raise ValueError(f"range_bins: too few for this waveform under window={window!r}")
    return samples


def _over(
    clutter: ClutterMap,
    sent: Array,
    pulses: int,
    window: Window,
    snr_db: float,
    targets: tuple[Target, ...],
) -> Scene:
    """A scene at this clutter-to-noise ratio that is yet to be drawn."""
    samples = _samples(window, len(clutter.levels), sent.shape[1])
    energy = ConvolutionModel.for_window(sent, samples, window).column_energy
    scale = 10 ** (snr_db / 10) * samples / np.sum(energy * clutter.levels)
    clutter = replace(clutter, levels=clutter.levels * scale)
    profile = np.tile(np.outer(power(clutter.gains), clutter.levels), (len(sent), 1, 1))
    ccir = np.zeros((*profile.shape[:2], pulses, profile.shape[2]), complex)
    return Scene(sent, ccir[0], ccir, profile, 1.0, window, None, clutter, targets)


def simulate(
    *,
    transmitters: int = 3,
    receivers: int = 2,
    pulses: int = 64,
    range_bins: int = 1134,
    waveform_length: int = 300,
    snr_db: float = 20.0,
    occupancy: float = 0.1,
    patch_length: int = 6,
    spread_db: float = 20.0,
    shared: bool = True,
    doppler_spread: float | None = None,
    doppler_centre: float = 0.1,
    window: Window = "full",
    waveforms: ArrayLike | Sequence[ArrayLike] | None = None,
    prior_variance: ArrayLike | None = None,
    seed: int = 0,
    landscape: Landscape | None = None,
    crab_deg: float = 0.0,
    targets: Sequence[Target] = (),
) -> Scene:
    """Gaussian clutter patches in white noise. The defaults give the reference scene.

    Args:
        snr_db: Mean echo power over noise, per sample.
        occupancy: Fraction of the patches that hold clutter.
        spread_db: Patch powers are uniform in dB over this range.
        shared: Whether all channels see the same patches.
        doppler_spread: Width of a Gaussian Doppler spectrum at `doppler_centre`, both in cycles
            per pulse; independent pulses when None.
        waveforms: Replaces the chirps from 0 Hz to n/N of the sample rate.
        prior_variance: (R,) or (N, M, R) profile that replaces the patches.
        landscape: Clutter over angle and Doppler in place of the patches, from an "airborne" array
            or a "ground" one, with `occupancy` of the bins out of shadow and a noise variance of 1.
        crab_deg: Between an airborne array and its flight path.
        targets: Points to add, each by its `delay` and `doppler`.
    """
    sizes = {"transmitters": transmitters, "receivers": receivers, "pulses": pulses}
    sizes |= {"range_bins": range_bins, "waveform_length": waveform_length}
    for name, value in (sizes | {"patch_length": patch_length}).items():
        check_integer(name, value, 1)
    check_integer("seed", seed, 0)
    check_choice("window", window, Window)
    check_finite("snr_db", snr_db)
    if not 0 < check_finite("occupancy", occupancy) <= 1:
        raise ValueError(f"occupancy: expected a fraction above 0 and up to 1; got {occupancy}")
    rng = np.random.default_rng(seed)
    if waveforms is None:
        waveforms = [lfm((n + 1) / transmitters, waveform_length, 1) for n in range(transmitters)]
    sent = waveform_matrix(waveforms)
    movers = tuple(target.in_samples(Units()) for target in targets)
    if landscape is not None:
        check_choice("landscape", landscape, Landscape)
        if prior_variance is not None or doppler_spread is not None:
            raise ValueError("landscape: has its own prior_variance and doppler_spread")
        shape = len(sent), receivers, pulses, range_bins
        clutter = landscapes.clutter_map(
            rng, landscape, shape, occupancy, check_finite("crab_deg", crab_deg)
        )
        return _over(clutter, sent, pulses, window, snr_db, movers).next_frame(seed)
    if prior_variance is None:
        count = 1 if shared else len(sent) * receivers
        rows = [_patches(rng, range_bins, patch_length, occupancy, spread_db) for _ in range(count)]
        prior_variance = np.reshape(rows, (-1,) if shared else (len(sent), receivers, -1))
    profile = np.asarray(prior_variance, dtype=float)
    profile = np.broadcast_to(profile, (len(sent), receivers, profile.shape[-1]))
    _samples(window, profile.shape[2], sent.shape[1])

    covariance = None
    if doppler_spread is not None:
        check_positive("doppler_spread", doppler_spread)
        lag = np.subtract.outer(np.arange(pulses), np.arange(pulses))
        covariance = np.exp(
            2j * np.pi * doppler_centre * lag - 2 * (np.pi * doppler_spread * lag) ** 2
        )
    ccir = _draw(rng, profile, pulses, covariance)
    clean = echoes(ccir, sent, window)
    noise_variance = float(power(clean).mean() / 10 ** (snr_db / 10))
    received = clean + noise_variance**0.5 * complex_normal(rng, *clean.shape)
    scene = Scene(sent, received, ccir, profile, noise_variance, window, covariance, None, movers)
    return scene.next_frame(seed) if movers else scene
