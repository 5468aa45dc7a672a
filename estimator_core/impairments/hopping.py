"""Interference that hops from band to band within a dwell, and is weighted pulse by pulse."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..conditioning import hops
from ..conditioning.found import Impairments
from ..inference.fit import Fit
from ..inputs import Live
from ..numerics.arrays import decibels
from ..result import Result
from .base import Alternative, Impairment, Rank

_WORTH_A_FIT = 0.25  # of the floor; less costs under 1 dB


def hopping(fit: Fit) -> Fit | None:
    """An irregular dwell has no Doppler clear of clutter, so steady bands are found here too."""
    before, irregular = fit.impairments.hops, not fit.task.is_regular
    if not fit.takes_agile_pulses or fit.records.cleaned.shape[2] < hops.SHORTEST_RECORD:
        return None
    coloured = irregular and fit.residual.along_frequency.max() > 1
    if not (before or coloured):
        uneven = fit.residual.from_pulse_to_pulse > 1
        if not (uneven and hops.change_with_the_pulse(fit.left)):
            return None
    found = hops.measured(fit.left, before)
    if found is None:
        return fit.but(hops=None) if before else None
    if before:
        change = found.levels / before.levels
        worth = float(np.mean(change - 1 - np.log(change))) > fit.margin / fit.records.samples.size
    else:
        worth = (found.levels.mean() - 1 if irregular else found.changing) > _WORTH_A_FIT
    return fit.but(hops=found) if worth else None


class Hopping(Impairment):
    name = "hopping"
    alternatives = (Alternative("interference that hops", Rank.SPECIFIC, hopping, tries=3),)

    def fields(self, found: Impairments, live: Live) -> dict[str, Any]:
        if found.hops is None:
            return {}
        levels = np.ones((live.shape[1], found.hops.levels.shape[1]), np.float32)
        levels[live.pulses] = np.fft.fftshift(found.hops.levels, 1)
        return {"pulse_noise_spectra": levels}

    def describe(self, result: Result, found: Impairments) -> Iterator[str]:
        if found.hops is not None:
            levels = found.hops.levels
            yield (
                f"Interference in {np.mean(levels > 1):.0%} of the band, up to "
                f"{decibels(levels.max()):.0f} dB over the noise, weighted pulse by pulse."
            )
