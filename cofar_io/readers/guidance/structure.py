"""What the samples themselves show of their layout and their signal.

Echoes are strong at some ranges and weak at others, alike in every pulse and receiver. So power
varies along the sample axis, and repeats along a stream of pulses.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from estimator_core.numerics.arrays import Array

_LEAST_CONTRAST = 0.05  # variance of the log power, which is 1 dB RMS
_CLEAR_LEAD = 4.0  # receivers' gains and a fading target give an axis some contrast too
_SHORTEST_PERIOD = 32  # an envelope that repeats sooner is two tones that beat
_FEWEST_PERIODS = 3
_LEAST_LIKENESS, _SURE_LIKENESS = 0.15, 0.35  # of one period's envelope to the others'
_TONAL_SHARE = 0.5  # of the power, in the strongest twentieth of a spectrum; noise has 0.2 there
_MOST_TONES = 12  # cells; pulses end to end make a comb of more
_STEADY_DB = 6.0  # between the eighths of a record; pulsed echoes fall by more with range
_ALIKE = 0.3  # correlation of one record with the next


class Period(NamedTuple):
    samples: int
    sure: bool
    rise: int  # where in a period the power rises most


def _logarithm(power: Array) -> Array:
    return np.asarray(np.log(power + 1e-6 * power.mean() + 1e-300))


def _contrast(power: Array, axis: int) -> float:
    """Variance of the log profile that two halves of the lines agree on, which chance lacks."""
    lines = np.moveaxis(power, axis, -1).reshape(-1, power.shape[axis])
    if min(lines.shape) < 2:
        return 0.0
    # Each line counts alike, or the few loudest would be the whole of the mean.
    lines = lines / (lines.mean(1, keepdims=True) + 1e-300)
    first, second = (_logarithm(half.mean(0)) for half in np.array_split(lines, 2))
    return float(np.mean((first - first.mean()) * (second - second.mean())))


def sample_axis(power: Array) -> int | None:
    """Of an array of powers, if the data leave no doubt."""
    long = [axis for axis, size in enumerate(power.shape) if size > 1]
    if len(long) == 1:
        return long[0]
    contrasts = np.array([_contrast(power, axis) for axis in range(power.ndim)])
    *_, second, best = np.sort([0, *contrasts])
    axis = int(contrasts.argmax())
    # A short axis owes its contrast to a few values, as when one receiver is dead.
    clear = (
        best > max(_LEAST_CONTRAST, _CLEAR_LEAD * second) and power.shape[axis] >= _SHORTEST_PERIOD
    )
    return axis if clear else None


def period(power: Array) -> Period | None:
    """Of (lines, samples) powers."""
    envelope = _logarithm(power.mean(0))
    count, centred = len(envelope), envelope - envelope.mean()
    longest = count // _FEWEST_PERIODS
    if longest < _SHORTEST_PERIOD or not centred.any():
        return None
    size = fft.next_fast_len(2 * count, real=True)
    sums = fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size)[:count]
    overlaps = (count - np.arange(count)) * sums[0] / count

    def likeness(lag: int) -> float:
        """At all its multiples, so that one sample too many or too few adds up."""
        return float(sums[lag::lag].sum() / overlaps[lag::lag].sum())

    # Less the least so far: an envelope that is merely smooth is alike at every short lag.
    single = (sums / overlaps)[: longest + 1]
    prominence = single - np.maximum(np.minimum.accumulate(single), 0)
    candidates = _SHORTEST_PERIOD + np.argsort(-prominence[_SHORTEST_PERIOD:])[:64]
    best = int(max(candidates, key=lambda lag: min(likeness(lag), prominence[lag])))
    top = min(likeness(best), prominence[best])
    divisors = np.flatnonzero(best % np.arange(1, best + 1) == 0) + 1
    found = int(
        next(
            lag for lag in divisors.tolist() if likeness(lag) >= 0.8 * likeness(best) or lag == best
        )
    )
    chance = 6 * (2 * np.sum(single[: found // 2] ** 2) / count) ** 0.5
    if found < _SHORTEST_PERIOD or top < max(_LEAST_LIKENESS, min(chance, 0.8)):
        return None
    folded = envelope[: count // found * found].reshape(-1, found).mean(0)
    return Period(found, top > _SURE_LIKENESS, int((folded - np.roll(folded, 1)).argmax()))


def _is_steady(records: Array) -> bool:
    eighths = [np.mean(np.abs(part) ** 2) for part in np.array_split(records, 8, -1)]
    return bool(max(eighths) < 10 ** (_STEADY_DB / 10) * min(eighths))


def are_tones(records: Array) -> bool:
    """Whether records hold a few steady tones, as FMCW beats and frequency sweeps do."""
    if records.shape[-1] < _SHORTEST_PERIOD:
        return False
    centred = records - records.mean(-1, keepdims=True)
    spectrum = np.sort((np.abs(fft.fft(centred)) ** 2).reshape(-1, records.shape[-1]).sum(0))
    strongest = spectrum[-min(len(spectrum) // 20, _MOST_TONES) :].sum()
    return bool(strongest > _TONAL_SHARE * spectrum.sum()) and _is_steady(centred)


def are_periods(records: Array) -> bool:
    """Whether (M, K, P) records are alike and of even power, as the periods of a code are."""
    if records.shape[-1] < _SHORTEST_PERIOD or records.shape[1] < 2:
        return False
    centred = records - records.mean(-1, keepdims=True)
    alike = np.abs(np.sum(centred[:, 1:] * centred[:, :-1].conj(), -1)).sum()
    return bool(alike > _ALIKE * np.sum(np.abs(centred[:, 1:]) ** 2)) and _is_steady(centred)
