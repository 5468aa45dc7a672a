"""The waveforms that a turn of the loop designed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from estimator_core import Result
from estimator_core.numerics.arrays import power

from .axes import decibels

_SHOWN_DB = 45


def next_spectra(result: Result, axes: Axes) -> None:
    assert result.next_waveforms is not None
    size, rate = 4 * result.waveforms.shape[1], result.sample_rate_hz
    frequencies = np.fft.fftshift(np.fft.fftfreq(size)) * (rate or 1)
    sent, designed = (
        power(np.fft.fftshift(np.fft.fft(each, size), 1))
        for each in (result.waveforms, result.next_waveforms)
    )
    for index, (old, new) in enumerate(zip(sent, designed, strict=True)):
        names = ("As sent", "Next") if index == 0 else (None, None)
        style: dict[str, Any] = {"color": f"C{index % 10}", "linewidth": 1}
        axes.plot(frequencies, decibels(old / sent.max()), ":", label=names[0], **style)
        axes.plot(frequencies, decibels(new / sent.max()), label=names[1], **style)
    label = "Frequency (Hz)" if rate else "Frequency (cycles per sample)"
    axes.set(xlabel=label, ylabel="Power (dB)", ylim=(-_SHOWN_DB, None))
    axes.legend()
