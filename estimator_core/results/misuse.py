"""Names the kinds of input that the model cannot serve, however it is fitted."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..inputs import Inputs
from ..numerics.arrays import Array, column_energy, power, ratio, row_energy, some
from ..result import Result
from ..signals.convolution import ConvolutionModel
from ..signals.operator import SignalOperator

_RECORDS = 16


def causes(
    inputs: Inputs, cleaned: Array, result: Result, *, doubted: bool, confirmed: bool
) -> Iterator[str]:
    """`doubted` says that the fit gives a reason to look, which costs a few transforms.

    A `confirmed` one has the variances of a frame that was looked at.
    """
    model = inputs.model
    if _is_real(inputs.received) and not all(map(_is_real, inputs.waveforms)):
        yield (
            "The samples are real-valued but the waveform is complex, so every echo has a mirror "
            "image that passes for clutter. Give I and Q, or the real waveform."
        )
    if confirmed:
        return
    if _takes_turns(result):
        yield (
            "Each pulse holds echoes of only one waveform, but several waveforms mean that many "
            "transmitters sending at once. With one waveform per pulse, estimate each one's "
            "pulses apart."
        )
    if not doubted or model.length < 8:
        return
    raw, rows = (
        some(side.reshape(-1, model.samples), _RECORDS) for side in (inputs.received, cleaned)
    )
    whole = ConvolutionModel.for_window(model.waveforms, model.samples, "truncated")
    if _is_dechirped(model, raw):
        yield (
            "The records hold a few steady tones and not the waveform's band, as dechirped FMCW "
            "does. This model needs the samples before the mixer; for beat tones take an FFT."
        )
    elif rows.any() and _repeats(whole, rows):
        yield (
            "Echoes recur one waveform length apart, as when a code repeats without a gap. Range "
            "is then ambiguous, and each echo is reported once for each repetition."
        )
    elif rows.any() and _opposite_sweep(model, rows):
        yield (
            "The records compress far better with the opposite sweep. Check the chirp's "
            "direction, and whether I and Q are swapped."
        )


def _is_real(values: Array) -> bool:
    """Up to one phase. A few values settle it for nearly every complex array."""
    flat = values.reshape(-1)
    for part in (flat[:: max(len(flat) // 256, 1)], flat):
        if abs(np.sum(part * part)) < 0.9999 * row_energy(part):
            return False
    return True


def _takes_turns(result: Result) -> bool:
    transmitters, _, pulses, _ = result.ccir.shape
    if not 1 < transmitters <= pulses:
        return False
    energy = row_energy(result.ccir.take(result.active_bins, axis=3)).sum(1)
    # Fading alone lets one transmitter dominate a pulse now and then, but not nearly all of them.
    alone = energy.max(0) > 0.9 * energy.sum(0)
    return bool(
        alone.mean() > 0.9
        and len(set(energy.argmax(0))) == transmitters
        and pulses * result.prior_variance.any(0).sum() >= 8
    )


def _occupied(rows: Array, size: int) -> float:
    """Share of the band that holds nine tenths of the energy."""
    spectrum = np.sort(power(fft.fft(rows, size)).sum(0))[::-1]
    return float(np.searchsorted(np.cumsum(spectrum), 0.9 * spectrum.sum()) + 1) / size


def _is_dechirped(model: SignalOperator, rows: Array) -> bool:
    """A sweep then fills most of the record, and what is left of it is narrow and steady."""
    if 2 * model.length < model.samples:
        return False
    tapered = (rows - rows.mean(1, keepdims=True)) * np.hanning(model.samples)
    return _occupied(tapered, model.samples) < 0.2 * _occupied(model.waveforms, model.samples)


def _repeats(whole: SignalOperator, rows: Array) -> bool:
    """Whether the strongest echo has a twin, of the same amplitude, a waveform length away."""
    matched, energy = whole.adjoint(rows), whole.column_energy
    strength = ratio(column_energy(matched), energy)
    transmitter, peak = np.unravel_index(strength.argmax(), strength.shape)
    if strength.max() < 10 * np.median(strength):
        return False
    amplitudes = matched[:, transmitter] * ratio(np.ones(1), energy[transmitter])
    twins = [
        r
        for r in (peak - whole.length, peak + whole.length)
        if 0 <= r < whole.range_bins and energy[transmitter, r] > energy.max() / 8
    ]
    own = amplitudes[:, peak]
    return bool(twins) and all(
        row_energy(amplitudes[:, r] - own) < 0.15 * row_energy(own) for r in twins
    )


def _compression(model: SignalOperator, waveforms: Array, rows: Array) -> tuple[float, float]:
    """The matched-filter profile's sharpness over its local level, near 0 for noise; its peak."""
    hypothesis = ConvolutionModel(waveforms, model.samples, model.range_bins, model.first_delay)
    profile = column_energy(hypothesis.adjoint(rows / np.abs(rows).max()))
    local = ndimage.uniform_filter1d(profile, max(model.length // 2, 8))
    return float(np.mean(ratio(profile, local + 1e-3 * profile.mean(), 1.0) ** 3) - 1), float(
        profile.max()
    )


def _opposite_sweep(model: SignalOperator, rows: Array) -> bool:
    waveforms = model.waveforms / np.abs(model.waveforms).max()
    given, peak = _compression(model, waveforms, rows)
    chance = 60 / (len(rows) * model.range_bins) ** 0.5 * (1 + 4 / len(rows))
    # The same band swept the other way, and the mirrored band that swapped I and Q give.
    opposites = (_compression(model, x.conj(), rows) for x in (waveforms[:, ::-1], waveforms))
    return any(
        sharpness > 2 * max(given, 0) + chance and top > 1.25 * peak for sharpness, top in opposites
    )
