"""Plots of what was learned besides the clutter."""

import numpy as np
from matplotlib.axes import Axes

from estimator_core import Result

from .axes import BLUE, GREY, ORANGE, decibels


def noise_along_record(result: Result, axes: Axes) -> None:
    floor = result.noise_variance
    axes.axhline(float(decibels(np.array(floor))), color=GREY, label="Floor")
    if result.noise_profile is not None:
        axes.plot(decibels(floor * result.noise_profile), color=BLUE, label="Noise")
    if result.spoiled_spans is not None:
        spans = np.unique(result.spoiled_spans[:, 2:], axis=0)
        ranges = [(start - 0.5, stop - start) for start, stop in spans]
        axes.broken_barh(
            ranges, (0, 0.08), transform=axes.get_xaxis_transform(), color=ORANGE, label="Left out"
        )
    axes.set(xlabel="Sample", ylabel="Power (dB)")
    axes.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def calibrated_waveform(result: Result, axes: Axes) -> None:
    if result.calibrated_waveforms is None:
        return
    phases = axes.twinx()
    for sent, nominal in zip(result.calibrated_waveforms, result.waveforms, strict=True):
        where = np.flatnonzero(nominal)
        change = sent[where] / nominal[where]
        axes.plot(where, 100 * (np.abs(change) - 1), color=BLUE)
        phases.plot(where, np.degrees(np.unwrap(np.angle(change))), color=ORANGE)
    axes.set_xlabel("Sample of the waveform")
    axes.set_ylabel("Amplitude error (%)", color=BLUE)
    phases.set_ylabel("Phase error (°)", color=ORANGE)
