"""Names the kinds of input that the model cannot serve, however it is fitted."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..inputs import Inputs
from ..numerics.arrays import Array, column_energy, power, ratio, row_energy, some
from ..result import Result
from ..signals.convolution import ConvolutionModel
from ..signals.operator import SignalOperator

_RECORDS, _RECEIVERS = 16, 2
_SHORTEST_WAVEFORM = 8
_FEWEST_TURNS = 4  # records; fading alone lets one transmitter lead in fewer
_LEAD, _MOSTLY = 3.0, 0.9
_BESIDE_ZERO = 3  # cells, over which leakage at delay 0 spreads to either side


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
    if model.wraps:
        yield from _at_negative_delays(result)
        return
    real = not (inputs.received[0, 0].imag.any() or inputs.waveforms.imag.any())
    if real and inputs.options["false_alarm_rate"] and _is_real(inputs.received):
        yield (
            "The samples are real-valued and their waveform has no band to itself, so each mover "
            "may be listed at both signs of its Doppler and angle. Give I and Q."
        )
    if confirmed:
        return
    if model.is_agile:
        yield from _other_waveforms(inputs) if inputs.sent.shape[1] >= _FEWEST_TURNS else ()
        return
    rows = some(cleaned.reshape(-1, model.samples), _RECORDS)
    if _takes_turns(model, cleaned):
        yield (
            "Each pulse holds echoes of only one waveform, but several waveforms mean that many "
            "transmitters sending at once. If each pulse has its own, as under OFDM, give the "
            "waveforms the shape (1, K, L)."
        )
    if model.length < _SHORTEST_WAVEFORM or not rows.any():
        return
    whole = ConvolutionModel.for_window(model.waveforms, model.samples, "truncated")
    if _is_swept(model, some(inputs.received.reshape(-1, model.samples), _RECORDS)):
        yield (
            "The records hold a few steady tones and not the waveform's band, as dechirped FMCW "
            'and frequency sweeps do. Try signal="fmcw" or signal="frequency".'
        )
    elif model.samples == model.length or (doubted and _repeats(whole, rows)):
        fills = (
            "The waveform fills the record"
            if model.samples == model.length
            else "Echoes recur one waveform length apart"
        )
        yield (
            f"{fills}, as when a code repeats without a gap. If it does, make each period a record "
            'and use signal="periodic". Beat samples need signal="fmcw", and a sweep "frequency".'
        )
    elif doubted and _opposite_sweep(model, rows):
        yield (
            "The records compress far better with the opposite sweep. Check the chirp's "
            "direction, and whether I and Q are swapped."
        )


def _other_waveforms(inputs: Inputs) -> Iterator[str]:
    """Under the right waveforms, each pulse's profile is like that of the one before it."""
    rows, sent = inputs.received[:_RECEIVERS], inputs.sent

    def in_step(waveforms: Array) -> Array:
        """In its phases, and for clutter that fades, in its peaks."""
        model = inputs.signal.dwell_operator(waveforms, rows.shape[2])
        matched = np.stack([model.adjoint(each)[:, 0] for each in rows], 1)
        levels = power(matched).sum(1)
        levels -= ndimage.uniform_filter1d(levels, max(sent.shape[2] // 2, 8))
        phases = np.linalg.norm(np.sum(matched[1:] @ matched[:-1].conj().mT, 0))
        return np.array([phases, np.sum(levels[1:] * levels[:-1])])

    rivals = {
        "one pulse later": np.roll(sent, 1, 1),
        "one pulse earlier": np.roll(sent, -1, 1),
        "conjugated, as when I and Q are swapped": sent.conj(),
    }
    scores = np.array([in_step(each) for each in (sent, *rivals.values())])
    clear = np.flatnonzero(scores.max(0) > 2 * _LEAD * np.abs(scores[0]))
    clear = clear[scores.max(0)[clear] > _LEAD * np.sort(np.abs(scores), 0)[1, clear]]
    if len(clear):
        name = [*rivals][scores[:, clear[0]].argmax() - 1]
        yield f"The records compress far better with the waveforms {name}. Check them."


def _at_negative_delays(result: Result) -> Iterator[str]:
    """Echoes weaken with range, so a sweep that is strongest at its far end is mirrored."""
    bins, cell = len(result.delays), result.oversampling
    if not cell or bins < cell * result.waveforms.shape[1]:
        return
    profile, near, far = result.prior_variance.sum((0, 1)), _BESIDE_ZERO * cell, bins // 4
    if profile[-far:-near].sum() > _MOSTLY * profile[near:-near].sum() > 0:
        yield (
            "Nearly all the echoes lie in the last quarter of the range, where negative delays "
            "wrap to. If they should be near, check the sweep's direction, or swap I and Q."
        )


def _is_real(values: Array) -> bool:
    """Up to one phase. A few values settle it for nearly every complex array."""
    flat = values.reshape(-1)
    for part in (flat[:: max(len(flat) // 256, 1)], flat):
        if abs(np.sum(part * part)) < 0.9999 * row_energy(part):
            return False
    return True


def _takes_turns(model: SignalOperator, records: Array) -> bool:
    """Whether in each pulse one waveform compresses far better than any other, and each in some."""
    count, rows = model.transmitters, records[:_RECEIVERS, : max(_RECORDS, model.transmitters)]
    if not 1 < count <= rows.shape[1] or rows.shape[0] * rows.shape[1] < _FEWEST_TURNS:
        return False
    rows = rows - rows.mean(2, keepdims=True)  # an offset correlates with every waveform
    matched = power(model.adjoint(rows[:, :_RECORDS].reshape(-1, model.samples), np.complex64))
    matched = matched.reshape(len(rows), -1, count, model.range_bins).sum(0)
    matched /= row_energy(model.waveforms)[:, None]
    # A compressed echo is sharp, where another waveform's is spread out.
    sharpness = np.square(ratio(matched, matched.mean((1, 2), keepdims=True))).sum(2)
    *_, second, best = np.sort(sharpness).T
    leaders = len(set(sharpness.argmax(1)))
    return bool(np.mean(best > _LEAD * second) > _MOSTLY and leaders == min(count, len(best)))


def _occupied(rows: Array, size: int) -> float:
    """Share of the band that holds nine tenths of the energy."""
    spectrum = np.sort(power(fft.fft(rows, size)).sum(0))[::-1]
    return float(np.searchsorted(np.cumsum(spectrum), 0.9 * spectrum.sum()) + 1) / size


def _is_swept(model: SignalOperator, rows: Array) -> bool:
    """The waveform then fills most of the record, and the record holds a few steady tones."""
    if 2 * model.effective_length < model.samples:
        return False
    tapered = (rows - rows.mean(1, keepdims=True)) * np.hanning(model.samples)
    sent = _occupied(model.waveforms, model.samples)
    # Ones, given for want of a waveform, have no band at all.
    return _occupied(tapered, model.samples) < 0.2 * (sent if sent * model.samples > 1 else 1)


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
