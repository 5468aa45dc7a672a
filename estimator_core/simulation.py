"""Seeded scenes with known truth, for demos, tests and benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .bound import bcrb
from .model.convolution import ConvolutionModel
from .model.waveforms import lfm, waveform_matrix
from .model.windows import Window, record_length
from .numerics.arrays import Array, complex_normal, power
from .numerics.checks import check_choice, check_finite, check_integer, check_positive
from .priors.pulses import from_covariance
from .radar.environment import Environment


@dataclass(frozen=True, eq=False, repr=False)
class Scene:
    waveforms: Array  # (N, L)
    received: Array  # (M, K, P)
    ccir: Array  # (N, M, K, R)
    prior_variance: Array  # (N, M, R)
    noise_variance: float
    window: Window
    pulse_covariance: Array | None

    def bound(self) -> float:
        """The BCRB at the true variances."""
        return bcrb(
            self.waveforms,
            self.prior_variance,
            self.noise_variance,
            self.ccir.shape[2],
            window=self.window,
            pulse_covariance=self.pulse_covariance,
        )

    def nmse_db(self, ccir: Array) -> float:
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
        ccir = _draw(rng, profile, shape[2], self.pulse_covariance)
        clean = echoes(ccir, sent, self.window)
        received = clean + self.noise_variance**0.5 * complex_normal(rng, *clean.shape)
        return replace(self, waveforms=sent, received=received, ccir=ccir, prior_variance=profile)


def echoes(ccir: Array, waveforms: Array, window: Window = "full") -> Array:
    """The noiseless (M, K, P) records of an (N, M, K, R) channel."""
    transmitters, receivers, pulses, bins = ccir.shape
    samples = record_length(window, bins, waveforms.shape[1])
    channels = ccir.reshape(transmitters, -1, bins).swapaxes(0, 1).astype(complex, copy=False)
    model = ConvolutionModel.for_window(waveforms, samples, window)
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
    if prior_variance is None:
        count = 1 if shared else len(sent) * receivers
        rows = [_patches(rng, range_bins, patch_length, occupancy, spread_db) for _ in range(count)]
        prior_variance = np.reshape(rows, (-1,) if shared else (len(sent), receivers, -1))
    profile = np.asarray(prior_variance, dtype=float)
    profile = np.broadcast_to(profile, (len(sent), receivers, profile.shape[-1]))
    if record_length(window, profile.shape[2], sent.shape[1]) < sent.shape[1]:
        raise ValueError(f"range_bins: too few for this waveform under window={window!r}")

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
    return Scene(sent, received, ccir, profile, noise_variance, window, covariance)
