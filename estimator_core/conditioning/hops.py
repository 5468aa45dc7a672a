"""Interference whose band changes from pulse to pulse, and the filter that whitens each pulse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, special

from ..numerics.arrays import Array, narrowed, power
from ..signals.agile import without_still_echoes

SHORTEST_RECORD = 128
_MOST_BANDS = 128  # as fine as the filter for a steady band
_BY_CHANCE = 1e-4  # that noise alone is called loud, in one band of one pulse
_LOUD = 3.0  # times the floor; a fit itself takes up to half of the noise where it holds clutter
_QUIET = 0.25  # of the bands and pulses, that must be free
_AGREEMENT = 0.25  # correlation; a tenth of the band that is twice as loud gives more
_RARE = 0.01  # of the bands and pulses; chance gives a hundredth of that
_FEWEST_PULSES, _ECHO_LENGTHS = 4, 3
_RECEIVERS, _SAMPLES = 4, 2048  # that are looked at before a fit, which takes a few milliseconds
_ROUNDS = 3  # each finds interference some 15 dB fainter beside still clutter
_FINER = 4  # points to a band, so that the lags do not wrap around


@dataclass(frozen=True, eq=False)
class Hops:
    levels: Array  # (K, bands) of the noise over its floor, in the order of an FFT

    @property
    def order(self) -> int:
        return int(self.levels.shape[1]) // 2

    @cached_property
    def taps(self) -> Array:
        """(K, order + 1) filters that leave the floor alone: Yule and Walker's, for each pulse.

        They predict from later samples, and so drop a record's last ones, whose echoes are weakest.
        """
        fine = np.roll(self.levels.repeat(_FINER, 1), -(_FINER // 2), 1)
        lags, steps = fft.ifft(fine)[:, : self.order + 1], np.arange(self.order + 1)
        apart = steps[:, None] - steps
        toeplitz = np.where(apart < 0, lags[:, np.abs(apart)].conj(), lags[:, np.abs(apart)])
        last = np.linalg.solve(toeplitz, np.eye(len(steps))[-1])
        return np.asarray(last / np.sqrt(last[:, -1:].real))

    @property
    def log_gain(self) -> float:
        """Of the filters' determinant, for one sample of every pulse."""
        return 2 * float(np.log(np.abs(self.taps[:, -1])).sum())

    @property
    def numbers(self) -> int:
        """Two edges and a level for each loud band."""
        loud = self.levels > 1
        return 3 * int(np.count_nonzero(loud & ~np.roll(loud, 1, 1)))

    @property
    def changing(self) -> float:
        """The mean excess over the floor that a band has in only some pulses.

        The first and the last are left out, since a fit errs most there.
        """
        inner = self.levels[1:-1] if len(self.levels) > 2 else self.levels
        usual = np.quantile(self.levels, _QUIET, axis=0)
        return float(np.mean(np.where(inner > _LOUD * usual, inner / usual - 1, 0)))


def chance(looks: float) -> float:
    """The most that a mean of so many powers stands over the floor, and is no interference."""
    return max(float(special.gammainccinv(looks, _BY_CHANCE)) / looks, _LOUD)


def floor(levels: Array, looks: float, axis: int | None = None) -> Array:
    """Of means of so many powers, most of which may be loud."""
    quiet = np.quantile(levels, _QUIET, axis=axis)
    return np.asarray(quiet * looks / special.gammaincinv(looks, _QUIET))


def _spectrogram(records: Array, bands: int) -> Array:
    """(K, segments, bands) mean power of the receivers, under Hann's window."""
    segments = sliding_window_view(records, bands, 2)[:, :, :: bands // 2]
    taper = np.hanning(bands + 1)[:-1].astype(records.real.dtype)
    return np.asarray(power(fft.fft(segments * taper)).mean(0))


def _bands(samples: int) -> int:
    return min(samples // 32 * 8, _MOST_BANDS)


def _smoothed(levels: Array) -> Array:
    return np.asarray(ndimage.uniform_filter1d(levels, 3, mode="wrap"))


def _lasts(spectrogram: Array) -> bool:
    """Whether the same bands of the same pulses are loud in the first third and in the last.

    No echo reaches from one to the other, so echoes that fade agree only by chance.
    """
    third, sides = max(spectrogram.shape[1] // 3, 1), []
    for part in (spectrogram[:, :third], spectrogram[:, -third:]):
        levels = np.log(_smoothed(part.mean(1, dtype=float)) + 1e-300)
        levels -= levels.mean(0)
        sides.append(levels - levels.mean(1, keepdims=True))
    agreement = np.sum(sides[0] * sides[1]) / max(
        np.prod(np.linalg.norm(sides, axis=(1, 2))), 1e-30
    )
    return bool(agreement > max(_AGREEMENT, 4 * (sides[0].size / 4) ** -0.5))


def change_with_the_pulse(left: Array) -> bool:
    """Whether an (M, K, P) residual is loud in some bands of some pulses, all along the record."""
    return _lasts(_spectrogram(left, _bands(left.shape[2])))


def before_a_fit(received: Array, sent: Array) -> Hops | None:
    """Those that stand over the echoes in (M, K, P) records of (K or 1, N, L) waveforms.

    A band counts if it is loud all along the record, but only in some pulses.
    """
    _, pulses, samples = received.shape
    if pulses < _FEWEST_PULSES or samples < max(SHORTEST_RECORD, _ECHO_LENGTHS * sent.shape[2]):
        return None
    rows = received[:_RECEIVERS, :, :_SAMPLES]
    rows = narrowed(rows * (1 / (np.abs(rows[0]).max() or 1)))
    found = _over_the_echoes(rows - rows.mean(1, keepdims=True) * (len(sent) == 1), sent)
    # A model of a fixed radar's clutter would take whatever is missed here for clutter too.
    for _ in range(_ROUNDS):
        found = found and (_over_the_echoes(_moving(rows, sent, found), sent) or found)
    return found


def _moving(rows: Array, sent: Array, found: Hops) -> Array:
    """Less the echoes of a still channel, fitted at each frequency to its free pulses."""
    size = fft.next_fast_len(rows.shape[2])
    bands = np.round(np.arange(size) / size * found.levels.shape[1]).astype(int)
    weights = 1 / found.levels.take(bands, 1, mode="wrap")
    left = without_still_echoes(fft.fft(rows, size), fft.fft(sent, size), weights)
    return np.asarray(fft.ifft(left)[..., : rows.shape[2]], rows.dtype)


def _over_the_echoes(rows: Array, sent: Array) -> Hops | None:
    bands = _bands(rows.shape[2])
    spectrogram = _spectrogram(rows, bands)
    looks = spectrogram.shape[1]
    seen = np.sort(_smoothed(spectrogram), 1)[:, looks // 3].astype(float)
    if not (least := np.median(seen, 0).min()) > 0:
        return None
    size = bands * -(-2 * sent.shape[2] // bands)
    density = np.roll(power(fft.fft(sent, size)).sum(1), size // bands // 2, 1)
    density = _smoothed(density.reshape(len(sent), bands, -1).mean(2)) + 1e-300
    due = density * np.median(seen / density, 0)
    due = np.maximum(due * np.median(seen / due, 1, keepdims=True).clip(1), least)
    over = seen / due
    peaks = over > chance(looks * len(rows) ** 0.5)
    if peaks.mean() < _RARE or not _lasts(spectrogram / due[:, None]):
        return None
    # A band reaches as far as the level stays raised, and then by the window's main lobe.
    loud = peaks
    for _ in range(bands // 8):
        loud = ndimage.maximum_filter1d(loud, 3, mode="wrap") & (over > _LOUD**0.5)
    levels = np.where(loud, (seen - due) / least, 1).clip(1)
    return Hops(ndimage.maximum_filter1d(levels, 3, mode="wrap"))


def measured(left: Array, earlier: Hops | None) -> Hops | None:
    """By Welch's method, in an (M, K, P) residual of records that `earlier` has whitened."""
    spectrogram = _spectrogram(left, earlier.levels.shape[1] if earlier else _bands(left.shape[2]))
    seen, looks = spectrogram.mean(1), len(left) * spectrogram.shape[1]
    free = seen[earlier.levels == 1] if earlier else seen
    if not (free.size and (quiet := floor(free, looks)) > 0):
        return earlier
    levels = seen / quiet * (earlier.levels if earlier else 1)
    loud = levels > chance(looks)
    return Hops(np.where(loud, levels, 1.0)) if loud.any() else None
