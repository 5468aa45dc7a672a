"""Transmit waveforms."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..numerics.arrays import Array, row_energy
from ..numerics.checks import check_choice, check_finite, check_positive, numeric_array, vector

Sweep = Literal["up", "down"]


def lfm(
    bandwidth_hz: float,
    duration_s: float,
    sample_rate_hz: float,
    start_frequency_hz: float = 0.0,
    sweep: Sweep = "up",
    amplitude: float = 1.0,
) -> Array:
    """A linear chirp, amplitude · exp(2πj(f₀t ± Bt²/2T)), of round(T · sample rate) samples.

    Args:
        bandwidth_hz: B, by which the frequency moves.
        duration_s: T.
        sample_rate_hz: Of the complex samples.
        start_frequency_hz: f₀. An up-chirp that is centred on 0 Hz starts at -B/2.
        sweep: The direction in which the frequency moves.
        amplitude: Of every sample.

    Returns:
        (L,) complex samples.
    """
    check_positive("duration_s", duration_s)
    check_positive("sample_rate_hz", sample_rate_hz)
    check_positive("amplitude", amplitude)
    check_finite("start_frequency_hz", start_frequency_hz)
    check_choice("sweep", sweep, Sweep)
    if not 0 <= check_finite("bandwidth_hz", bandwidth_hz) <= sample_rate_hz:
        raise ValueError(
            f"bandwidth_hz: expected 0 to the sample rate, {sample_rate_hz:g}; "
            f'got {bandwidth_hz:g}. For the beat samples of a chirp, use signal="fmcw"'
        )
    if not 0.5 < duration_s * sample_rate_hz < 1 << 31:
        raise ValueError(
            f"duration_s: {duration_s:g} s is {duration_s * sample_rate_hz:g} samples at this "
            "sample rate; expected at least one, and fewer than 2³¹"
        )
    time = np.arange(round(duration_s * sample_rate_hz)) / sample_rate_hz
    rate = (1 if sweep == "up" else -1) * bandwidth_hz / duration_s
    chirp: Array = amplitude * np.exp(2j * np.pi * time * (start_frequency_hz + rate * time / 2))
    return chirp


def waveform_matrix(waveforms: object) -> Array:
    """(N, L) waveforms from an array, or from a list of rows zero-padded to the longest."""
    if isinstance(waveforms, Sequence) and len(waveforms) and not np.isscalar(waveforms[0]):
        rows = [vector(f"waveforms[{n}]", row) for n, row in enumerate(waveforms)]
    else:
        array = numeric_array("waveforms", waveforms)
        if array.ndim not in (1, 2):
            raise ValueError(
                f"waveforms: expected shape (N, L), (L,) or (N, K, L); got {array.shape}"
            )
        if array.ndim == 2 and array.shape[0] > array.shape[1]:
            raise ValueError(
                f"waveforms: expected shape (N, L), one waveform per row; got {array.shape}, "
                "which has more transmitters than samples. Transpose it"
            )
        rows = [vector(f"waveforms[{n}]", row) for n, row in enumerate(np.atleast_2d(array))]
    matrix = np.zeros((len(rows), max(map(len, rows))), complex)
    for padded, row in zip(matrix, rows, strict=True):
        padded[: len(row)] = row
    return matrix


def _is_by_pulse(waveforms: object) -> bool:
    if not isinstance(waveforms, Sequence):
        return getattr(waveforms, "ndim", 0) > 2
    nested = len(waveforms) and not np.isscalar(waveforms[0])
    shape = numeric_array("waveforms[0]", waveforms[0]).shape if nested else ()
    # A list of columns, as MATLAB gives, has one waveform for each transmitter.
    return len(shape) > 1 and min(shape) > 1


def as_rows(sent: Array) -> Array | list[Array]:
    """What `as_sent` takes for this, even if it has more transmitters than samples."""
    return list(sent) if sent.ndim == 2 else sent


def as_sent(waveforms: object) -> Array:
    """(N, L) waveforms, or (N, K, L) if they were given for each pulse."""
    if not _is_by_pulse(waveforms):
        return waveform_matrix(waveforms)
    sent = numeric_array("waveforms", waveforms)
    if sent.ndim > 3:
        raise ValueError(f"waveforms: expected shape (N, K, L), (N, L) or (L,); got {sent.shape}")
    if len(silent := np.flatnonzero(~sent.any((1, 2)))):
        raise ValueError(f"waveforms[{silent[0]}]: expected some energy; every sample is zero")
    return sent


def for_pulses(sent: Array, pulses: int) -> Array:
    """Checks what `as_sent` gave against a dwell. Pulses that are all alike come back as (N, L)."""
    if sent.ndim == 2:
        return sent
    if sent.shape[1] not in (1, pulses):
        raise ValueError(
            f"waveforms: expected shape (N, K, L), with one waveform for each of the K = {pulses} "
            f"pulses; got {sent.shape}"
        )
    if len(silent := np.flatnonzero(~sent.any((0, 2)))):
        raise ValueError(f"waveforms: expected some energy in every pulse; {silent[0]} has none")
    return sent[:, 0] if np.all(sent == sent[:, :1]) else sent


def typical(sent: Array) -> Array:
    """(N, L) each transmitter's strongest pulse, at the mean energy of all its pulses."""
    if sent.ndim == 2:
        return sent
    energy = row_energy(sent)
    strongest = sent[np.arange(len(sent)), energy.argmax(1)]
    return np.asarray(strongest * np.sqrt(energy.mean(1) / energy.max(1).clip(1e-300))[:, None])
