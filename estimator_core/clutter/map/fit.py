"""A fitted map, as the search, the detector and the report see it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...detection.listing import Listing
from ...inference.fit import ChannelEstimate, Fit, Start
from ...inference.records import Records
from ...inference.residual import Comparison
from ...numerics.arrays import Array
from . import passes, pretests, summaries
from .covariance import MapCovariance
from .learning import MapState, Pass, from_the_ground

PROBE_FRAMES = 8  # a map averages about so many, so its bound can have moved little before then
_BLURRED = 4  # components; relief and wind call for up to three
_SEEN_SINE = 0.9  # an element hears little from nearer the array's axis
_MARGIN = 0.015  # nats for each sample; two fits of one map differ in noise by under 1 %


class MapFit(Fit):
    name = "map"
    takes_agile_pulses = True
    # A map that is only roughly right leaves up to 1.3 times a drawn residual.
    tolerated_misfit = 1.5
    unfitted_share = 1e-3  # at the dwell's ends, where only one side has pulses to go by

    def __init__(
        self, records: Records, last: Pass, state: MapState, *, settled: bool, probe_age: int
    ) -> None:
        """`state` is for the next frame, and `probe_age` the frames since a dwell was drawn."""
        super().__init__(records)
        self.last, self.state, self._settled, self._probe_age = last, state, settled, probe_age

    @classmethod
    def learned(cls, records: Records, state: MapState, last: Pass | None = None) -> Self:
        last, settled = passes.until_settled(records, state, last)
        # A probe that was solved over many passes does not serve a frame that takes one.
        return cls(
            records,
            last,
            replace(last.proposed, frames=1.0),
            settled=settled,
            probe_age=PROBE_FRAMES,
        )

    @property
    def noise(self) -> Array:
        return self.state.noise

    @property
    def residual_noise(self) -> Array:
        """(M,) as the residual shows it, whatever level was given."""
        shared = self.records.levels.shared
        return shared(self.residual_energy) / shared(self.spare_samples)

    @cached_property
    def covariance(self) -> MapCovariance:
        effort = passes.effort_for(self.records)
        return MapCovariance(self.last.solution.posterior, self.last.state.noise, effort)

    @property
    def score(self) -> float:
        """A map has no exact evidence, but the noise's share of it is known."""
        likelihood = -self.records.samples.size * float(np.log(self.residual_noise).mean())
        return likelihood + self.records.levels.evidence_offset - self.impairments.cost

    @property
    def margin(self) -> float:
        return _MARGIN * self.records.samples.size

    def posterior(self) -> ChannelEstimate:
        fields = summaries.fields(self.records, self.last, self.state) | {
            "map_calibration": np.append(self._probe_age, self.last.probe.calibration)
        }
        return ChannelEstimate(*summaries.channel(self.records, self.last), fields=fields)

    def refit(self, records: Records, start: Start) -> Fit:
        """The cells start afresh, since they had fitted the fault."""
        if records.impairments.channels is self.impairments.channels:
            noise = self.stated_noise / records.levels.unit
        else:
            noise = pretests.noise_covariance_of(records).diagonal().real
        fresh = replace(
            self.state, variance=None, calibration=None, noise=records.levels.allowed(noise)
        )
        return MapFit.learned(records, fresh)

    @cached_property
    def left(self) -> Array:
        residual = self.last.operator.aperture.records(self.last.solution.residual)
        return np.asarray(residual * self.noise.min() ** -0.5)

    @cached_property
    def comparison(self) -> Comparison:
        if (drawn := self.last.probe.solution) is None:
            return super().comparison
        left = self.last.operator.aperture.records(drawn.residual) * drawn.posterior.noise**-0.5
        return Comparison(*(side.reshape(-1, side.shape[2]) for side in (self.left, left)))

    @property
    def spare_samples(self) -> Array:
        return self.last.spare_samples

    @property
    def residual_energy(self) -> Array:
        return self.last.residual_energy

    def listing(self) -> Listing:
        """Its last pass has run the detector already."""
        last, distance = self.last, partial(from_the_ground, self.records, self.state.ridge)
        blurred = self.state.ridge is not None and last.operator.shape[1] >= _BLURRED
        return Listing(last.view, last.detector, last.listed, None, distance, is_blurred=blurred)

    @property
    def converged(self) -> bool:
        return self._settled and self.is_solved

    @property
    def is_solved(self) -> bool:
        return self.last.solution.solved

    def doubts(self) -> Iterator[str]:
        if (ridge := self.state.ridge) is None or self.task.timing.is_even:
            return
        fastest = np.abs(ridge.doppler(np.linspace(-_SEEN_SINE, _SEEN_SINE, 9), np.ones(1))).max()
        if fastest > 0.5:
            yield (
                "The clutter's Doppler goes beyond half of prf_hz. At uneven times it does not "
                "fold back, and is cancelled poorly. Multiply prf_hz by "
                f"{np.ceil(2 * fastest):.0f}."
            )

    def matched_power(self) -> Array:
        total, noise = self.last.view.matched_power, self.last.state.noise
        return np.asarray(
            total.reshape(*self.task.places.shape, -1) * (noise / noise.min())[:, None]
        )
