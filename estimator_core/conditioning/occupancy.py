"""Bands that others use, measured before any clutter is fitted.

Their noise fills every Doppler, every direction and the whole record. Clutter leaves some cells of
Doppler and direction clear, or else comes and goes along the record.
"""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, some
from ..signals.timing import Timing
from . import lines
from .whitening import WHITE, KnownNoise, Whitener, from_samples, measure

_FEWEST_PULSES, _SHORTEST_RECORD = 8, 128
_RECEIVERS, _PULSES, _SAMPLES = 4, 32, 2048  # that are looked at, which takes a few milliseconds
_PARTS, _BANDS = 4, 32  # of the record, and of the band
_LOUD = 10.0  # times the quietest band; less colour costs under 1 dB until the search finds it
_STEADY = 3.0  # between the record's parts; chance gives up to 2
_QUIET_SHARE = 0.25  # of the cells, in which clutter is weak enough to show the loud bands
_CLEAR_SHARE = 0.15  # in which the quiet bands show too; a folded ridge leaves few more
_STRETCHES = 3  # of the record, each over twice as long as the whitener
_SNAPSHOTS = 8  # for each receiver in a stretch; fewer would leave some direction quiet by chance
_ROUGH_ORDER = 24  # enough to bring three loud bands near the level of the rest
_ROUNDS = 2  # each finds clutter about 20 dB fainter than the last


def measured(received: Array, waveforms: Array) -> KnownNoise | None:
    """The noise's colour in (M, K, P) records, if others are loud within the waveforms' band."""
    if received.shape[1] < _FEWEST_PULSES or received.shape[2] < _SHORTEST_RECORD:
        return None
    scale = float(np.abs(received[0, 0]).max()) or 1.0  # single precision must hold the squares
    cells = _cells(received[:_RECEIVERS, :_PULSES, :_SAMPLES] * (1 / scale))
    if not _is_occupied(cells, waveforms):
        return None
    if lines.find(some(received.reshape(-1, received.shape[2]), 16), waveforms, with_echoes=True):
        return None  # a tone is taken out, which costs no band at all
    receivers = received.shape[2] // (_STRETCHES * _SNAPSHOTS)
    cells, rough = _dopplers(received[:receivers, :, :_SAMPLES] / scale).astype(complex), WHITE
    for _ in range(_ROUNDS):
        rough = from_samples(_quietest(cells, rough), _ROUGH_ORDER)
    return measure(_quietest(cells, rough) * scale, received.shape[2] // 8)


def has_fallen_quiet(received: Array, whitener: Whitener, level: float) -> bool:
    """Whether some band of (M, K, P) records holds far less than noise of this colour and level."""
    white = whitener.apply(
        received[:_RECEIVERS, :_PULSES, :_SAMPLES] / (level * whitener.gain) ** 0.5
    )
    if (width := white.shape[2] // _BANDS * _BANDS) < _SHORTEST_RECORD // 2:
        return False
    taper = np.hanning(width + 2)[1:-1].astype(np.float32)
    spectra = power(fft.fft(some(_cells(white[..., :width]), 64) * (taper / np.linalg.norm(taper))))
    seen = np.median(spectra.reshape(len(spectra), _BANDS, -1).mean(2), 0)
    return bool(seen.min() < 1 / _STEADY)


def _transformed(values: Array, exponent: int) -> Array:
    """Along the first axis, under Hann's taper to this power."""
    taper = np.hanning(len(values) + 2)[1:-1] ** exponent
    return Timing.even(len(values)).filters(len(values), taper / np.linalg.norm(taper))(values)


def _dopplers(records: Array) -> Array:
    """(K, M, P), under a taper whose sidelobes fall fast."""
    return _transformed(records.swapaxes(0, 1).astype(np.complex64, order="C"), 2)


def _cells(records: Array) -> Array:
    """(Dopplers · beams, P), tapered across both."""
    cells = _transformed(_dopplers(records).swapaxes(0, 1), 1)
    return np.asarray(cells.swapaxes(0, 1).reshape(-1, records.shape[2]))


def _quietest(cells: Array, whitener: Whitener) -> Array:
    """(rows, samples) along the least eigenvectors of each Doppler, in each part of the record.

    They are found after whitening, or the loud bands would hide clutter in the quiet ones.
    """
    white = whitener.apply(cells)
    width = white.shape[2] // _STRETCHES
    white, cells = (
        np.concatenate(np.split(each[..., -_STRETCHES * width :], _STRETCHES, 2))
        for each in (white, cells)
    )
    levels, vectors = np.linalg.eigh(white @ white.conj().swapaxes(1, 2))
    order = np.argsort(levels.ravel())[: max(round(_CLEAR_SHARE * levels.size), 2)]
    return np.asarray((vectors.conj().swapaxes(1, 2) @ cells).reshape(levels.size, -1)[order])


def _is_occupied(cells: Array, waveforms: Array) -> bool:
    width = cells.shape[1] // _PARTS // _BANDS * _BANDS
    parts = some(cells, 64)[:, : _PARTS * width].reshape(-1, _PARTS, width)
    spectra = power(fft.fft(parts * np.hanning(width).astype(np.float32)))
    bands = np.einsum("...i->...", spectra.reshape(*parts.shape[:2], _BANDS, -1))
    floor = np.sort(bands, 0)[round(_QUIET_SHARE * (len(bands) - 1))]
    size = _BANDS * -(-waveforms.shape[1] // _BANDS)
    sent = power(fft.fft(waveforms, size)).sum(0).reshape(_BANDS, -1).mean(1)
    level = floor.min(0)
    # A band that is quiet because nothing was sent there shows no colour of the noise.
    lit = sent > sent.max() / _LOUD**0.5
    loud = level > _LOUD * np.median(floor, 0)[lit].min()
    steady = floor.max(0) < _STEADY * level
    return bool(np.count_nonzero(loud & steady) > max(np.count_nonzero(loud) / 2, 1))
