"""The next dwell of an environment, under given waveforms, and a target's echo in it.

With sparse clutter each receiver sees the covariance B ⊗ XΨXᴴ, plus noise. Ψ is the estimate's
second moment, mean |ccir|² plus the posterior variance, so uncertainty counts as clutter.
"""

import numpy as np
from scipy import linalg

from ..clutter.map.cell_map import CellMap
from ..clutter.sparse.covariance import SparseCovariance
from ..clutter.spectra import ClutterMap
from ..conditioning.lines import phasors
from ..conditioning.transform import Conditioning
from ..conditioning.whitening import Whitener
from ..inference.covariance import FilterCovariance, Observation, Response, TargetEcho
from ..numerics.arrays import Array, power
from ..numerics.polling import Poll
from ..signals.convolution import convolve_rows
from ..signals.waveforms import for_pulses
from ..signals.windows import with_cut_echoes
from .environment import Environment
from .target import Target


class NextDwell:
    """Its receivers are the conditioned channels."""

    def __init__(self, environment: Environment, waveforms: Array) -> None:
        waveforms = for_pulses(waveforms, environment.pulses)
        if (len(waveforms), waveforms.shape[-1]) != environment.waveforms.shape:
            raise ValueError(
                f"waveforms: expected shape {environment.sent.shape}; got {waveforms.shape}"
            )
        correlated = environment.pulse_covariance is not None
        if waveforms.ndim == 3 and (correlated or isinstance(environment.clutter_map, ClutterMap)):
            raise ValueError(
                "waveforms: pulses that differ need an estimate with a clutter map, or with "
                'independent pulses. Make it with pulse_model="angle_doppler"'
            )
        if environment.noise_variance.min() <= 0:
            raise ValueError("result: its noise variance is zero, so every SCNR is infinite")
        self.environment, signal, samples = (
            environment,
            environment.signal_model,
            environment.samples,
        )
        if environment.modulation is not None:
            waveforms = (waveforms.swapaxes(0, -2) * environment.modulation).swapaxes(0, -2)
        self.model = self._reported = signal.dwell_operator(waveforms, samples)
        self.clutter = environment.clutter_power
        if environment.cut_echo_power is not None:
            self.model = signal.dwell_operator(waveforms, samples, every_delay=True)
            before = self._reported.first_delay - self.model.first_delay
            self.clutter = with_cut_echoes(self.clutter, environment.cut_echo_power, before)
        noise, rotation = environment.noise_variance, None
        if environment.jammer_covariance is not None:
            noise, rotation = linalg.eigh(environment.jammer_covariance + np.diag(noise))
            self.clutter = np.einsum("ma,nmr->nar", power(rotation), self.clutter)
        whitener = Whitener(environment.whitening_filter, 1.0)
        self.conditioning = Conditioning(whitener, rotation, environment.noise_profile)
        frequencies, levels = environment.tones or (np.zeros(0), np.zeros(0))
        self.tones = phasors(frequencies, samples) * np.sqrt(samples * levels)[:, None]
        white, distorted = self.conditioning.model(self.model), environment.distorted_share
        self.observation = Observation(
            white,
            self.model.first_delay,
            environment.timing,
            noise,
            rotation,
            white.weigh(whitener.apply(self.tones)),
            None if distorted is None else self.conditioning.kept(distorted),
        )

    def covariance(self, poll: Poll) -> FilterCovariance:
        environment, seen = self.environment, self.observation
        if environment.clutter_map is not None:
            return environment.clutter_map.covariance(seen, poll)
        return SparseCovariance.of_next_dwell(
            seen, self.clutter, environment.pulse_covariance, poll
        )

    def echo_of(self, given: Target) -> TargetEcho:
        environment, band, target = (
            self.environment,
            self.environment.band,
            self.environment.placed(given),
        )
        place = self._delay(target, given.range_m) - self.model.first_delay
        transmit, receive = environment.steering(given)
        if environment.dead_receivers is not None:
            receive[environment.dead_receivers] = 0
        if isinstance(cells := environment.clutter_map, CellMap):
            receive = cells.mismatch.coupled(cells.gains) @ receive
        elif cells is not None:
            receive = receive * cells.gains
        profile = np.arange(self.model.range_bins) == place
        if band:
            profile = band.reflector(int(target.delay or 0), self.model.delays)
        channel = np.outer(transmit, profile)
        model, timing = self.observation.model, environment.timing
        doppler = target.doppler % 1 if timing.is_even else target.doppler
        return TargetEcho(
            self.conditioning.rotate(receive),
            np.exp(2j * np.pi * doppler * timing.every),
            model,
            channel,
            place,
            target.doppler,
            target.sine,
        )

    def _delay(self, target: Target, range_m: float | None) -> int:
        """On the grid of the statistics, and within the bins that were reported."""
        band, first = self.environment.band, self._reported.first_delay
        last, step = first + self._reported.range_bins - 1, band.step if band else 1
        delay = round(int(target.delay or 0) / step)
        delay = min(delay, last) if band and delay <= last + 1 else delay
        if first <= delay <= last:
            return delay
        if range_m is not None:
            nearest, farthest = self.environment.units.range_m(np.array([first, last]))
            raise ValueError(
                f"target.range_m: expected {nearest:.6g} to {farthest:.6g}; got {range_m}"
            )
        raise ValueError(
            f"target.delay: expected {first * step} to {last * step}; got {target.delay}"
        )

    @property
    def _shaping(self) -> Array:
        return np.convolve(self.environment.receiver_filter, self.environment.whitening_filter)

    def shaped(self, waveforms: Array) -> Array:
        """Pulses as the conditioned records hold them."""
        modulation = self.environment.modulation
        return convolve_rows(
            waveforms if modulation is None else waveforms * modulation, self._shaping
        )

    def unshaped(self, gradient: Array) -> Array:
        """The adjoint of `shaped`: a gradient in those waveforms as one in those that are sent."""
        shaping, modulation = self._shaping, self.environment.modulation
        slope = convolve_rows(gradient, shaping[::-1].conj())[
            ..., len(shaping) - 1 : gradient.shape[-1]
        ]
        return slope if modulation is None else slope * modulation.conj()


def response_to(
    environment: Environment, target: Target, waveforms: Array, poll: Poll
) -> tuple[NextDwell, Response]:
    kept = environment.responses
    if kept is None or waveforms is not environment.sent:
        kept = {}
    if target not in kept:
        dwell = NextDwell(environment, waveforms)
        echo = dwell.echo_of(target)
        kept[target] = dwell, dwell.covariance(poll).respond(echo)
    found: tuple[NextDwell, Response] = kept[target]
    return found
