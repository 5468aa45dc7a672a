"""The statistics in which a target is sought."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import fft

from ..clutter.map.cell_map import CellMap
from ..clutter.spectra import ClutterMap
from ..conditioning.hops import Hops
from ..numerics.arrays import Array, power
from ..real_samples import band_of, in_band
from ..result import JOINT_METHODS, Result
from ..signals.kinds import Pulsed, Signal
from ..signals.passband import Band
from ..signals.steering import array_phases, positions
from ..signals.timing import Timing
from ..signals.turns import lags_of, phases_over
from ..signals.units import Units
from ..signals.windows import Window
from .target import Target


def _identity() -> Array:
    return np.ones(1, complex)


def _modulation(result: Result) -> Array | None:
    if result.calibrated_waveforms is None:
        return None
    sent = result.waveforms != 0
    return np.where(sent, result.calibrated_waveforms / np.where(sent, result.waveforms, 1), 1)


def _whitening(result: Result) -> Array:
    """Where interference will hop next is unknown, so the next dwell expects its mean spectrum."""
    if result.pulse_noise_spectra is None:
        return result.whitening_filter
    mean = fft.ifftshift(result.pulse_noise_spectra.mean(0, float))
    return np.convolve(result.whitening_filter, Hops(mean[None]).taps[0])


@dataclass(frozen=True, eq=False)
class Environment:
    """The statistics of clutter and noise: an estimate's, or a simulated scene's true ones."""

    waveforms: Array  # (N, L) now in use
    clutter_power: Array  # (N, M, R)
    noise_variance: Array  # (M,)
    pulses: int
    samples: int
    window: Window = "full"
    pulse_covariance: Array | None = None
    receiver_filter: Array = field(default_factory=_identity)
    whitening_filter: Array = field(default_factory=_identity)
    jammer_covariance: Array | None = None  # (M, M)
    noise_profile: Array | None = None  # (P,)
    distorted_share: Array | None = None  # (P,) of that noise, which follows the echoes
    modulation: Array | None = None  # (N, L) factor that the hardware puts on any waveforms
    tones: tuple[Array, Array] | None = None  # frequencies and powers
    dead_receivers: Array | None = None
    cut_echo_power: Array | None = None  # (N, M, the bins that `window` leaves out)
    # It takes the place of clutter_power and pulse_covariance.
    clutter_map: ClutterMap | CellMap | None = None
    units: Units = field(default_factory=Units)
    spacings: tuple[float | None, float | None] = None, None  # of receivers and transmitters
    # If given, it keeps each target's solve with `waveforms`, which a filter and a design share.
    responses: dict[Target, Any] | None = field(default=None, repr=False)
    signal: Signal | None = None  # pulsed if None, with `window` and `receiver_filter`
    band: Band | None = None  # for real samples; all the above are then on its grid
    real_sizes: tuple[int, int] = (0, 0)  # of their waveforms and their records
    pulse_waveforms: Array | None = None  # (N, K, L), if the pulses differ
    pulse_timing: Timing | None = None  # even if None
    band_used: Array | None = None  # by this frame and earlier ones, in the order of an FFT
    array_places: Array | None = None  # (N, M); the uniform line of `spacings` if None

    @property
    def places(self) -> Array:
        if self.array_places is not None:
            return self.array_places
        return positions(len(self.waveforms), self.clutter_power.shape[1], *self.spacings)

    @property
    def sent(self) -> Array:
        return self.waveforms if self.pulse_waveforms is None else self.pulse_waveforms

    @property
    def timing(self) -> Timing:
        return self.pulse_timing or Timing.even(self.pulses)

    @property
    def signal_model(self) -> Signal:
        return self.signal or Pulsed(window=self.window, receiver_filter=self.receiver_filter)

    @classmethod
    def from_result(cls, result: Result) -> Self:
        sizes = result.waveforms.shape[1], result.operator().samples if result.band_step else 0
        band, result = band_of(result), in_band(result)
        signal = result.signal_model()
        active, second_moment = result.active_bins, result.posterior_variance.copy()
        spacings = result.receiver_spacing, result.transmitter_spacing
        places = result.places
        if cells := CellMap.of(result, places):
            second_moment = result.prior_variance.copy()
        else:
            second_moment[..., active] += power(result.ccir[..., active]).mean(2)
        if (frames := result.frames_remembered or 1) > 1:  # the prior then holds the earlier ones
            second_moment += (result.prior_variance - second_moment) * (1 - 1 / frames)
            if result.method in JOINT_METHODS:  # one solve then serves every receiver
                second_moment[:] = second_moment.mean(1, keepdims=True)
        return cls(
            result.waveforms,
            second_moment,
            result.receiver_noise_variance,
            result.ccir.shape[2],
            signal.record_length(result.waveforms, len(result.delays)),
            result.window,
            None if cells else result.pulse_covariance,
            result.receiver_filter,
            _whitening(result),
            result.jammer_covariance,
            result.noise_profile,
            result.distorted_share,
            _modulation(result),
            None
            if result.tone_frequencies is None or result.tone_power is None
            else (result.tone_frequencies, result.tone_power),
            result.dead_receivers,
            result.cut_echo_power,
            cells or ClutterMap.of(result, places),
            result.units,
            spacings,
            signal=None if isinstance(signal, Pulsed) and signal.turns == 1 else signal,
            band=band,
            real_sizes=sizes,
            pulse_waveforms=result.pulse_waveforms,
            pulse_timing=result.timing,
            band_used=None if result.band_used is None else fft.ifftshift(result.band_used) > 0,
            array_places=places,
        )

    @property
    def caller_units(self) -> Units:
        rate, step = self.units.sample_rate_hz, self.band.step if self.band else 1
        return replace(self.units, sample_rate_hz=rate and rate * step)

    def as_modelled(self, values: Array) -> Array:
        """The caller's waveforms or records, on the grid of these statistics."""
        return self.band.lowered(values) if self.band else values

    def as_sent(self, waveforms: Array) -> Array:
        if self.band is None:
            return waveforms
        return 2 * self.band.raised(waveforms, self.real_sizes[0]).real + 0j

    def as_received(self, weights: Array) -> Array:
        """A filter's, for the caller's records."""
        weights = self.band.raised(weights, self.real_sizes[1]) if self.band else weights
        return self.signal_model.as_received(weights)

    def placed(self, target: Target) -> Target:
        """A target in samples and cycles, on this array unless it names another."""
        receivers, transmitters = self.spacings
        if receivers and "receiver_spacing" not in target.stated():
            target = replace(target, receiver_spacing=receivers)
        return replace(
            target.in_samples(self.caller_units),
            transmitter_spacing=target.transmitter_spacing or transmitters,
        )

    def steering(self, given: Target) -> tuple[Array, Array]:
        """A target's phases at the (N,) transmitters and the (M,) receivers."""
        target, places = self.placed(given), self.places
        if given.stated().keys() & {"receiver_spacing", "transmitter_spacing"}:
            sent, taken = target.steering(*self.clutter_power.shape[:2])
        else:
            sides = places[:, 0], places[0]
            sent, taken = (array_phases(each - places[0, 0], target.direction) for each in sides)
        lags = lags_of(self.signal_model.turns, len(taken))
        return sent, taken * phases_over(lags, round(target.doppler))  # which alignment leaves


def environment_of(source: Result | Environment) -> Environment:
    return source if isinstance(source, Environment) else Environment.from_result(source)
