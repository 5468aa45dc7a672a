"""C = AΨAᴴ + σ²I of a map, and the optimum filter in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ...detection.aperture import Aperture, aperture_for
from ...detection.echoes import Echoes
from ...detection.points import PointModel, Points
from ...inference.covariance import (
    DEEPEST_NULL,
    FilterCovariance,
    Observation,
    Response,
    TargetEcho,
)
from ...numerics.arrays import Array, power, wrapped
from ...numerics.polling import Poll
from ...result import PointEcho
from ...signals import sidelobes
from ...signals.array import Antennas, Mismatch
from .components import PHASE_ERROR, Components
from .forecast import MapForecast
from .operator import operator_for
from .posterior import Effort, MapPosterior

_LEAK = 0.02  # clutter that an unfinished solve may add to a filter's output, which costs 0.1 dB
_MOST_STEPS, _ROUNDS = 500, 4  # each round is 30 times as close as the last
_OWN_DOPPLER = 0.7  # of a cell; a point this near a target, and in its main lobe, is that target


@dataclass(frozen=True, eq=False)
class MapCovariance(FilterCovariance):
    posterior: MapPosterior  # for records whose channels all have its one level of noise
    noise: Array  # (M,) of the dwell's own channels
    effort: Effort
    points: Points = field(default_factory=Points.none)  # at their amplitudes in the posterior
    waveform_energy: float = 1.0  # by which the posterior's waveforms were scaled down

    @classmethod
    def of_next_dwell(
        cls,
        seen: Observation,
        places: Array,
        gains: Array,
        mismatch: Mismatch,
        components: Components,
        variance: Array,
        points: Sequence[PointEcho],
        poll: Poll,
    ) -> Self:
        """The posterior has noise of unit variance. The dead receivers' channels stay empty.

        Each component is loaded with what the error in its cell's directions puts there, which
        one dwell's variances cannot show.
        """
        energy, alive = float(power(seen.model.waveforms).sum(1).mean()), np.flatnonzero(gains)
        noise = np.maximum(seen.noise, DEEPEST_NULL * energy * variance.max())
        model, unit = seen.model.weighted(seen.model.weights, energy**-0.5), energy / noise.min()
        mix = Antennas.whitened(places, gains, noise / noise.min(), seen.rotation).mix
        taps = mismatch.taps if seen.rotation is None else None  # they are of every channel
        antennas = Antennas(
            places[:, alive], gains[alive], mix[:, alive], mismatch.of(alive)._replace(taps=taps)
        )
        aperture = aperture_for(model, seen.timing, len(variance), None, complex, seen.tones)
        variance = variance.astype(float) * unit
        if components.along_ridge:
            variance += PHASE_ERROR**2 * variance.sum(1, keepdims=True)
        posterior = MapPosterior(operator_for(aperture, antennas, components), variance, 1.0)
        held = Points.at(points, seen.first_delay)

        def interrupted() -> bool:
            poll()
            return False

        return cls(
            posterior,
            noise,
            Effort(_LEAK / max(posterior.snr.mean(), 1), _MOST_STEPS, interrupted),
            held.with_amplitudes(held.amplitudes * unit**0.5),
            energy,
        )

    @property
    def _aperture(self) -> Aperture:
        return self.posterior.operator.aperture

    @property
    def _to_white(self) -> Array:
        return np.asarray(np.sqrt(self.posterior.noise / self.noise)[:, None, None])

    def solve(self, dwell: Array) -> Array:
        found = self.posterior.solve(self._aperture.spectra(dwell * self._to_white), self.effort)
        return np.asarray(
            self._aperture.records(found.residual) * self._to_white / self.posterior.noise
        )

    def draw(self, rng: np.random.Generator) -> Array:
        cells, noise = self.posterior.draw(rng)
        return np.asarray(
            self._aperture.records(self.posterior.operator.forward(cells) + noise) / self._to_white
        )

    def respond(self, echo: TargetEcho) -> Response:
        """The gain is that of the weights as they are, however far the solve has come."""
        spectra, others = self._aperture.spectra(echo.dwell * self._to_white), self._others(echo)
        if not (size := float(power(spectra).sum()) ** 0.5):
            return Response(0.0, lambda: np.zeros(0), None)
        spectra, found, effort = spectra / size, None, self.effort
        blind = others.filtered if others else None
        for _ in range(_ROUNDS):
            found = self.posterior.solve(spectra, effort, found, blind)
            signal = float(np.vdot(found.residual, spectra).real)
            output = float(power(found.residual).sum()) + self._through(found.residual, others)
            if output < (1 + _LEAK) * signal:
                break
            effort = effort.times(1 / 30)
        assert found is not None
        weights = self._aperture.records(found.residual) * self._to_white * (size * signal / output)
        return Response((size * signal) ** 2 / output, lambda: weights, None)

    def clutter_output(self, taps: Array, echo: TargetEcho) -> float:
        return self._through(self._aperture.spectra(taps / self._to_white), self._others(echo))

    def forecast(self, echoes: Sequence[TargetEcho]) -> MapForecast:
        return MapForecast(self.posterior, self.noise, self.waveform_energy, echoes)

    def _others(self, echo: TargetEcho) -> "_Others | None":
        """The points that are not the target."""
        points, aperture, antennas = self.points, self._aperture, self.posterior.operator.antennas
        apart = np.abs(points.bins - echo.bin) > sidelobes.main_lobe(aperture.model) + 1
        apart |= np.abs(wrapped(points.dopplers - echo.doppler)) * aperture.length > _OWN_DOPPLER
        if not apart.any():
            return None
        echoes = PointModel(aperture, antennas).echoes(points[apart])
        return _Others(echoes, points.amplitudes[apart].real)

    def _through(self, taps: Array, others: "_Others | None") -> float:
        """The clutter's power behind a filter with these spectra on the white channels."""
        cells = self.posterior.variance * power(self.posterior.operator.adjoint(taps))
        return float(cells.sum() + (power(others.seen(taps)).sum() if others else 0))


@dataclass(frozen=True, eq=False)
class _Others:
    """Points whose echoes have these RMS amplitudes."""

    echoes: Echoes
    sizes: Array

    def seen(self, spectra: Array) -> Array:
        return np.asarray(self.sizes * self.echoes.seen(spectra))

    @cached_property
    def _inverse(self) -> Array:
        gram = self.echoes.gram * np.outer(self.sizes, self.sizes)
        return np.asarray(np.linalg.inv(gram + np.eye(len(gram))))

    def filtered(self, spectra: Array) -> Array:
        """Times the inverse covariance of the noise and these points, without the map."""
        amplitudes = self.sizes * (self._inverse @ self.seen(spectra))
        return np.asarray(spectra - self.echoes.spectra(amplitudes))
