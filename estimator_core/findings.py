"""What was learned besides the clutter, in words."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .disturbance.impairments import Impairments
from .numerics.arrays import Array, decibels
from .result import Result


def _listed(indices: Array) -> str:
    return ", ".join(map(str, indices[:8])) + ", ..." * (len(indices) > 8)


def in_words(result: Result, found: Impairments, shape: tuple[int, ...]) -> Iterator[str]:
    def over_noise(level: float) -> str:
        return f"{decibels(level / max(result.noise_variance, 1e-300)):+.0f} dB against the noise"

    def frequency(cycles: float) -> str:
        rate = result.sample_rate_hz
        return f"{cycles * rate:+.5g} Hz" if rate else f"{cycles:+.4g} cycles per sample"

    if result.dead_receivers is not None:
        yield f"Dead receivers, left out: {_listed(result.dead_receivers)}."
    if result.dropped_pulses is not None:
        yield f"Empty pulses, left out: {_listed(result.dropped_pulses)}."
    if result.tone_frequencies is not None and result.tone_power is not None:
        for cycles, level in zip(result.tone_frequencies, result.tone_power, strict=True):
            yield (
                f"{f'A tone at {frequency(cycles)}' if cycles else 'A DC offset'}, "
                f"{over_noise(level)}."
            )
    if (spans := result.spoiled_spans) is not None:
        share = np.sum(spans[:, 3] - spans[:, 2]) / np.prod(shape)
        yield (
            f"Bursts, clipping or gaps in {len(spans)} span(s), {share:.2%} of the samples, "
            "left out."
        )
    if result.jammer_covariance is not None:
        strongest = float(linalg.eigvalsh(result.jammer_covariance)[-1])
        if strongest > 0:  # a later mechanism may have explained all of it
            yield f"A jammer, or other noise that the receivers share, {over_noise(strongest)}."
    elif found.channels:
        levels = result.receiver_noise_variance
        yield (
            "Receivers whose noise differs by up to "
            f"{decibels(levels.max() / levels.min()):.0f} dB."
        )
    if result.iq_imbalance is not None:
        yield (
            "I/Q imbalance, with an image at "
            f"{decibels(np.abs(result.iq_imbalance).max() ** 2):.0f} dB."
        )
    if not found.replica.is_nominal:
        offset, ripple = found.replica.carrier_offset_and_ripple()
        yield f"A waveform off the nominal one: carrier {frequency(offset)}, ripple {ripple:.1%}."
    if result.distortion:
        yield f"Echoes that match the waveform only to {decibels(result.distortion):.0f} dB."
    if (profile := result.noise_profile) is not None:
        yield (
            f"Noise that varies by {decibels(profile.max()):.0f} dB along the record, most "
            f"at sample {profile.argmax()}."
        )
    if result.cut_echo_power is not None:
        yield (
            "Echoes cut by the record's ends, modelled but not reported; "
            'window="truncated" reports them.'
        )
    if span := found.colour_from:
        where = f"the quiet samples {span.start} to {span.stop}" if span.stop else "the residual"
        yield f"Coloured noise, measured on {where}."
    if found.noise.guarded:
        yield "A receiver filter, whose stopband is not trusted to hold echoes."
