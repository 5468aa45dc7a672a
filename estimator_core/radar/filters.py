"""The receive filter that best finds a target, and the SCNR of any filter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ..impairments.distortion import mode_weights
from ..numerics.arrays import Array, decibels, power
from ..numerics.checks import numeric_array
from ..numerics.polling import Poll, never_interrupt
from ..result import Result
from ..signals.waveforms import waveform_matrix
from .environment import Environment, environment_of
from .spectrum_dwell import dwell_for, response_to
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
    return (
        environment.waveforms if given is None else environment.as_modelled(waveform_matrix(given))
    )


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
        waveforms: (N, L) samples that the next dwell is sent with; by default the estimate's.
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
        waveforms: (N, L) samples that are sent; by default those of `truth`.
    """
    environment = environment_of(truth)
    dwell = dwell_for(environment, target, _waveforms(environment, waveforms))
    taps = numeric_array("weights", weights)
    empty = np.zeros((len(dwell.receive), environment.pulses, environment.samples), complex)
    if taps.shape != (shape := environment.as_received(empty).shape):
        raise ValueError(f"weights: expected shape {shape}; got {taps.shape}")
    taps = environment.as_modelled(environment.signal_model.observed(taps))
    echo, taps = dwell.model.forward(dwell.channel)[0], dwell.conditioning.rotate(taps)
    signal = np.einsum("mkp,m,k,p->", taps.conj(), dwell.receive, dwell.doppler, echo)
    colour = _noise_spectrum(environment.whitening_filter, 8 * environment.samples)
    loudness = 1 if environment.noise_profile is None else np.sqrt(environment.noise_profile)
    disturbance = power(np.einsum("mkp,tp->mkt", taps.conj(), dwell.tones)).sum()
    disturbance += dwell.clutter_output(taps)
    scales = dwell.basis.per_mode(dwell.scales)[:, None, None]
    if environment.distorted_share is not None and environment.clutter_map is None:
        loudness = loudness / mode_weights(environment.distorted_share, scales[:, 0])
    for receiver, rows in enumerate(dwell.basis.to_modes(taps)):
        noise = (power(fft.fft(rows * loudness, len(colour))) * colour).sum() / len(colour)
        disturbance += dwell.noise[receiver] * noise
    return decibels(target.power * abs(signal) ** 2 / disturbance)


def _noise_spectrum(whitening_filter: Array, size: int) -> Array:
    spectrum: Array = 1 / power(fft.fft(whitening_filter, fft.next_fast_len(max(size, 4096))))
    return spectrum
