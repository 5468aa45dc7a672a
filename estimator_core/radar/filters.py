"""The receive filter that best finds a target, and the SCNR of any filter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..clutter.sparse.pulses import from_covariance
from ..conditioning.envelope import mode_weights
from ..numerics.arrays import Array, decibels, power
from ..numerics.checks import numeric_array
from ..numerics.polling import Poll, never_interrupt
from ..result import Result
from ..signals.waveforms import as_sent
from .dwell import NextDwell, response_to
from .environment import Environment, environment_of
from .target import Target


@dataclass(frozen=True, eq=False)
class Filter:
    """Σ conj(weights) · received estimates the target's amplitude without bias.

    Attributes:
        weights: (M, K, P), like the received samples.
        scnr_db: Predicted at the filter's output, for a target of the power given.
    """

    weights: Array
    scnr_db: float


def _waveforms(environment: Environment, given: ArrayLike | Sequence[ArrayLike] | None) -> Array:
    return environment.sent if given is None else environment.as_modelled(as_sent(given))


def mvdr_filter(
    result: Result | Environment,
    target: Target,
    waveforms: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    poll: Poll = never_interrupt,
) -> Filter:
    """The filter that passes a target and lets through least clutter and noise.

    It is w = C⁻¹s / sᴴC⁻¹s, for the target's echo s and the covariance C of the next dwell.

    Args:
        result: An estimate, or a scene's true statistics.
        target: Its place, and its power for the SCNR.
        waveforms: (N, L) or (N, K, L) samples of the next dwell; by default the estimate's.
        poll: Called often; raising from it abandons the work.
    """
    environment = environment_of(result)
    dwell, (gain, weights, _) = response_to(
        environment, target, _waveforms(environment, waveforms), poll
    )
    if not gain > 0:
        raise ValueError("target.delay: no part of this target's echo falls inside the record")
    taps = environment.as_received(dwell.conditioning.adjoint(weights() / gain))
    return Filter(taps, decibels(target.power * gain))


def scnr_db(
    truth: Result | Environment,
    target: Target,
    weights: ArrayLike,
    waveforms: ArrayLike | Sequence[ArrayLike] | None = None,
) -> float:
    """The SCNR in dB that any filter gives. Use it to judge a filter against known clutter.

    Args:
        truth: The clutter and the noise, such as `Scene.environment()`.
        target: Its place and its power.
        weights: (M, K, P), applied as Σ conj(weights) · received.
        waveforms: (N, L) or (N, K, L) samples that are sent; by default those of `truth`.
    """
    environment = environment_of(truth)
    # The taps act on records as they are received, so nothing is whitened or weighted first.
    plain = replace(environment, whitening_filter=np.ones(1, complex), noise_profile=None)
    dwell = NextDwell(plain, _waveforms(environment, waveforms))
    echo, taps = dwell.echo_of(target), numeric_array("weights", weights)
    signal = echo.dwell
    if taps.shape != (shape := environment.as_received(signal).shape):
        raise ValueError(f"weights: expected shape {shape}; got {taps.shape}")
    taps = environment.as_modelled(environment.signal_model.observed(taps))
    taps = dwell.conditioning.rotate(taps)
    disturbance = power(np.einsum("mkp,tp->mkt", taps.conj(), dwell.tones)).sum()
    disturbance += dwell.covariance(never_interrupt).clutter_output(taps, echo)
    disturbance += np.sum(dwell.observation.noise * _noise_gains(environment, taps))
    return decibels(target.power * abs(np.sum(taps.conj() * signal)) ** 2 / disturbance)


def _noise_gains(environment: Environment, taps: Array) -> Array:
    """(M,) power behind the taps, of noise with the environment's colour and shape."""
    size = fft.next_fast_len(max(8 * environment.samples, 4096))
    colour = 1 / power(fft.fft(environment.whitening_filter, size))
    loudness = 1 if environment.noise_profile is None else np.sqrt(environment.noise_profile)
    if environment.distorted_share is not None and environment.pulse_covariance is not None:
        basis, scales = from_covariance(environment.pulse_covariance)
        loudness = loudness / mode_weights(
            environment.distorted_share, basis.per_mode(scales)[:, None]
        )
        taps = basis.to_modes(taps)
    return np.array(
        [(power(fft.fft(rows * loudness, size)) * colour).sum() / size for rows in taps]
    )
