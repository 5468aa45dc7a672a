"""Transmit waveforms."""

from typing import Literal

import numpy as np

from .arrays import Array
from .options import check_choice, check_finite, check_positive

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

    It begins at `start_frequency_hz` and moves up or down from there by `bandwidth_hz`.
    """
    check_positive("duration_s", duration_s)
    check_positive("sample_rate_hz", sample_rate_hz)
    check_positive("amplitude", amplitude)
    check_finite("start_frequency_hz", start_frequency_hz)
    check_choice("sweep", sweep, Sweep)
    if not 0 <= check_finite("bandwidth_hz", bandwidth_hz) <= sample_rate_hz:
        raise ValueError(
            f"bandwidth_hz: expected 0 to the sample rate, {sample_rate_hz:g}; got {bandwidth_hz:g}"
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
