"""The waveform that was really sent: the nominal one with a carrier offset and a ripple."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..conditioning.found import Impairments
from ..conditioning.ripple import Replica, carrier_offset
from ..inference.fit import REFINEMENT, Fit, ResolvingFit
from ..inference.task import Task
from ..inputs import Live
from ..numerics.arrays import power, some
from ..result import Result, WarmStart
from .base import Alternative, Impairment, Rank, frequency_in_words
from .distortion import with_distortion_fitted

_STEPS = 8
_SEARCH_ROWS = 4
_SETTLED_NATS = 5.0
# Ripple on a chirp has the same effect as a filter in every echo, which may be the channel's own.
# So it must be small, and must remove many ghosts or much noise.
_MOST_RIPPLE = 0.25
_FEWER = 0.75


def _burden(fit: ResolvingFit) -> tuple[float, float]:
    profile = fit.impairments.profile
    noise = fit.stated_noise.min() * (1 if profile is None else np.exp(np.log(profile).mean()))
    return fit.freedom, float(noise)


def _suspect(fit: ResolvingFit) -> bool:
    return fit.echo_shapes.waveform_misfit > 1 or not fit.variance.any()


def with_carrier_offset(fit: Fit) -> Fit | None:
    if not isinstance(fit, ResolvingFit):
        return None
    now, poor = fit.impairments.replica, fit.is_crowded or fit.residual.along_record.max() > 1
    if not (poor or _suspect(fit)) or now.is_swept:
        return None
    rows = some(fit.echo_shapes.strongest_rows, _SEARCH_ROWS)
    if offset := carrier_offset(fit.records.model.waveforms, rows):
        return fit.but(replica=replace(now, offset=now.offset + offset))
    return None


def with_ripple(start: Fit) -> Fit | None:
    if not (isinstance(start, ResolvingFit) and _suspect(start)):
        return None
    fit = start
    for _ in range(_STEPS if start.impairments.replica.slopes().size else 0):
        if (fit is not start and fit.task.budget.search_is_over) or not fit.variance.any():
            break
        stepped, gain = fit.impairments.replica.stepped(*fit.echo_shapes.ripple_equations())
        if gain < _SETTLED_NATS:
            break
        if stepped.carrier_offset_and_ripple()[1] > _MOST_RIPPLE:
            return None
        found = fit.but(REFINEMENT, replica=stepped)
        found = (found.impairments.distortion and with_distortion_fitted(found)) or found
        assert isinstance(found, ResolvingFit)
        fit = found
    burdens = zip(_burden(fit), _burden(start), strict=True)
    return fit if any(now < _FEWER * before for now, before in burdens) else None


class ImperfectWaveform(Impairment):
    name = "replica"
    needs_one_waveform = True
    alternatives = (
        Alternative("a carrier offset", Rank.SPECIFIC, with_carrier_offset),
        Alternative("ripple", Rank.STRUCTURAL, with_ripple),
    )

    def without_leftovers(self, found: Impairments, least: float) -> Impairments:
        sent, nominal = found.replica.waveforms, found.replica.nominal
        slight = (
            not found.replica.is_nominal
            and power(sent - nominal).sum() < least * power(nominal).sum()
        )
        return replace(found, replica=Replica(nominal)) if slight else found

    def fields(self, found: Impairments, live: Live) -> dict[str, Any]:
        if found.replica.is_nominal:
            return {}
        offset = found.replica.carrier_offset_and_ripple()[0]
        return {"calibrated_waveforms": found.replica.waveforms, "carrier_offset": offset}

    def describe(self, result: Result, found: Impairments) -> Iterator[str]:
        if not found.replica.is_nominal:
            offset, ripple = found.replica.carrier_offset_and_ripple()
            carrier = frequency_in_words(result, offset)
            yield f"A waveform off the nominal one: carrier {carrier}, ripple {ripple:.1%}."

    def carried(self, start: Impairments, earlier: WarmStart, task: Task) -> Impairments:
        """A carrier offset belongs to the radio, but a ripple may belong to the waveform."""
        nominal = start.replica.nominal
        offset, sent = earlier.carrier_offset or 0.0, earlier.calibrated_waveforms
        if (
            sent is None
            or earlier.waveforms is None
            or not np.array_equal(earlier.waveforms, nominal)
        ):
            return replace(start, replica=Replica(nominal, offset))
        return replace(start, replica=Replica.through(nominal, sent, offset))
