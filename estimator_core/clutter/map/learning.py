"""One pass of evidence maximisation for a map: solve, look for targets, and update.

The noise is the residual's energy over the samples that the fit leaves to it, as in Tipping
(J. Machine Learning Research 1, 2001).
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...detection.detector import Detector
from ...detection.listing import STILL
from ...detection.plain_view import PlainView
from ...detection.points import PointModel, Points
from ...inference.records import Records
from ...numerics.arrays import TINY, Array, column_energy, ratio
from ...signals import sidelobes
from ...signals.array import Mismatch, beamwidth
from . import probe as probes
from . import responses, ridge_update, variances
from .components import components, doppler_cells
from .filter import detector_for
from .operator import MapOperator, operator_for
from .posterior import Effort, MapPosterior, Solution
from .probe import Probe
from .ridge import Ridge

MOST_BRANCHES = 6  # a ridge that folds twice and turns back has no more
# A point this far over the noise stays in the model from pass to pass, since its sidelobes would
# hide others. A weaker one is found anew, so that an early mistake cannot last.
LASTING_SNR = 3000.0
_MOST_POINTS = 256  # the solve's work grows with each
# A point of which less passes the clutter's filter is left to the cells. They hold it already,
# and the two would trade amplitude without end.
_ABSORBED = 0.12
_CLOSE_ENOUGH = 1e-3  # of a point's energy; no real target is more exactly a point
_ON_TRIAL, _TRIALS = 0.6, 2  # of the threshold; noise alone then adds a few points to a dwell
_POINT_STEPS = 8  # each leaves under half of the error, so they serve a target of 80 dB
_LEAST_MOVE = 2e-3  # of the noise's energy
_POINT_FREEDOM = 2.5  # complex numbers: an amplitude, a delay, a Doppler and an angle
_LEAST_MISMATCH = 2.5e-3  # of the noise's energy; an ideal array shows up to a third of that
_MOST_LEFT = 0.1  # of a ridge's echoes; no array errs by so much, so more has another cause
_MOSTLY_NOISE = 1.5  # times the noise; weak clutter leaves more than that share, and rightly


@dataclass(frozen=True, eq=False)
class MapState:
    """Everything that is learned."""

    ridge: Ridge | None
    gains: Array  # (M,)
    noise: Array  # (M,) of each channel
    variance: Array | None = None  # (D, J, R); None before the first guess
    frames: float = 0.0  # that it rests on
    calibration: Array | None = None  # of an earlier probe, if that still serves
    mismatch: Mismatch = field(default_factory=Mismatch)


@dataclass(frozen=True, eq=False)
class Pass:
    """One pass: the posterior under a state, and where that says the state should go."""

    state: MapState
    view: PlainView
    solution: Solution  # with the points taken out
    probe: Probe
    detector: Detector
    points: Points  # that the model holds
    refined: Points  # the same after one more step in their places
    listed: Points | None  # that pass the caller's threshold, if they were looked for
    proposed: MapState
    variance: Array  # the proposed one
    change: float  # to that
    array_gain: float  # nats, of the step in the ridge and the array
    at_rest: bool  # whether the ridge, the gains and the strong points were all in their places
    lasting: Points  # for the next pass
    residual_energy: Array  # (M,) without what a tower leaves at its own range
    spare_samples: Array  # (M,)

    @property
    def operator(self) -> MapOperator:
        return self.solution.posterior.operator


@dataclass(frozen=True, eq=False)
class MapLearner:
    records: Records
    effort: Effort
    helper: Executor  # solves the probe on another core
    probe_effort: Effort
    point_level: float  # the height from which a point is modelled
    listing_level: float
    first_noise: float  # before any misfit had raised it

    def _may_be_the_array(self, solution: Solution) -> bool:
        """Whether the cells leave little of their echoes, or little but noise."""
        noise = _MOSTLY_NOISE * self.first_noise * self.records.samples.size
        return solution.share_left < _MOST_LEFT or solution.residual_energy.sum() < noise

    def operator(self, state: MapState, dtype: type, count: int | None = None) -> MapOperator:
        records, ridge, bins = self.records, state.ridge, self.records.model.range_bins
        if state.variance is None:
            dopplers = doppler_cells(ridge, records.task.places, records.task.timing.length)
        else:
            dopplers, count = len(state.variance), count or state.variance.shape[1]
        layout = ridge, records.task.places, records.task.timing.length, dopplers, bins
        if count is None:
            count = components(*layout, min(MOST_BRANCHES, records.task.places.size)).branches
        antennas = records.antennas(state.noise, state.gains, state.mismatch)
        return operator_for(records.aperture(dopplers, dtype), antennas, components(*layout, count))

    def _moving(self, points: Points, state: MapState) -> Points:
        """What lies on the ridge, or with no ridge at zero Doppler, is clutter."""
        if not len(points):
            return points
        return points[from_the_ground(self.records, state.ridge, points) >= STILL]

    def tapered(self, operator: MapOperator, white: Array, without: Points) -> Array:
        aperture, taper = operator.aperture, operator.aperture.timing.hann
        if len(without):
            echoes = PointModel(aperture, operator.antennas).echoes(without)
            white = white - aperture.records(echoes.spectra(without.all_amplitudes))
        return aperture.spectra(
            white * (taper / np.sqrt(np.mean(taper**2))).astype(aperture.real)[:, None]
        )

    def _first_guess(
        self, operator: MapOperator, state: MapState, white: Array
    ) -> tuple[Array, Points]:
        """A periodogram, and the targets that are strong enough to pass for clutter in it.

        If there are any, nothing that moves is called clutter until they have been fitted.
        """
        aperture, noise = operator.aperture, float(state.noise.min())
        tapered = self.tapered(operator, white, Points.none())
        nothing: Array = np.zeros(operator.shape, aperture.dtype)
        least = variances.floor(operator, noise)
        empty = MapPosterior(operator, least + nothing.real, noise)
        unfitted = Solution(empty, nothing, 0 * tapered, tapered, tapered, nothing, 0, False)
        detector = detector_for(unfitted, partial(from_the_ground, self.records, state.ridge))
        points = self._moving(detector.candidates(2 * self.point_level, Points.none()), state)
        points = points[detector.snr(points) > LASTING_SNR][:_MOST_POINTS]
        if not len(points):
            return variances.first_guess(operator, tapered, noise), points
        echoes = PointModel(aperture, operator.antennas).echoes(points)
        points = points.with_amplitudes(echoes.amplitudes(aperture.spectra(white)))
        guess = variances.first_guess(operator, self.tapered(operator, white, points), noise)
        ground = operator.components.by_bin(operator.components.stationary, guess.shape[2])
        return guess * variances.around(ground), points

    def _solved(
        self,
        posterior: MapPosterior,
        spectra: Array,
        points: Points,
        start: Solution | None,
        effort: Effort,
    ) -> tuple[Solution, Points]:
        """The cells and the points' amplitudes together."""
        if not len(points):
            return posterior.solve(spectra, effort, start), points
        echoes = PointModel(posterior.operator.aperture, posterior.operator.antennas).echoes(points)
        found = posterior.solve(spectra, effort, start, echoes.removed)
        return found, points.with_amplitudes(echoes.amplitudes(found.unexplained))

    def _searched(
        self, detector: Detector, known: Points, state: MapState, listing: bool, level: float
    ) -> tuple[Points, Points]:
        """The points over `level`, which the model should hold, and fainter ones for the caller."""
        known = detector.retested(known)
        held = self._moving(known[known.heights > level], state)
        new = self._moving(detector.candidates(min(level, self.listing_level), held), state)
        new = new if listing else new[detector.snr(new) > LASTING_SNR]
        strong = (new.heights > level) & (new.passed > _ABSORBED)
        strong |= detector.snr(new) > LASTING_SNR
        strong &= np.cumsum(strong) <= _MOST_POINTS - len(held)
        return held + new[strong], new[~strong]

    def _levels(self, listing: bool) -> list[float]:
        """From which a point is held, in each search of a pass.

        Targets with high sidelobes raise each other's background, and their own. So likely ones are
        first taken out on trial, and are tested once they are all gone.
        """
        sought = listing and math.isfinite(self.listing_level)
        if not (sought and sidelobes.rival_the_peak(self.records.model)):
            return [self.point_level]
        least = min(self.point_level, self.listing_level)
        return [_ON_TRIAL * least] * _TRIALS + [least]

    def _fitted(
        self, spectra: Array, solution: Solution, points: Points
    ) -> tuple[Solution, Points, Points, float]:
        """With the points taken out: the solution, the points, and their places one step on.

        The walking ones are moved until they fit. Last come the nats that their first move gained.
        """
        posterior, gains, refined = solution.posterior, list[float](), points
        model = PointModel(posterior.operator.aperture, posterior.operator.antennas)
        if not len(points) and solution.residual is solution.unexplained:
            return solution, points, points, 0.0
        # Weak points change the cells only a little, and only around them.
        slight = len(points) > 0 and not points.walking.any()
        effort = replace(_rough(self.effort), max_steps=2) if slight else _rough(self.effort)
        while len(gains) < _POINT_STEPS and (not gains or gains[-1] > self.least_move):
            found, points = self._solved(posterior, spectra, refined, solution, effort)
            solved = solution.solved if slight else found.solved
            solution = replace(found, steps=solution.steps + found.steps, solved=solved)
            refined, moved, energy = model.refined(points, solution.residual)
            gain = (moved - _CLOSE_ENOUGH * energy)[points.walking].max(initial=0)
            gains.append(float(gain) / posterior.noise)
        return solution, points, refined, gains[0]

    @property
    def least_move(self) -> float:
        """Nats that a step in a point or in the ridge must gain to be worth another solve."""
        return max(_LEAST_MOVE * self.records.samples.size, 30)

    @property
    def least_mismatch(self) -> float:
        """Nats that coupling, or the receivers' responses, must gain to enter the model."""
        allowed = self.records.task.learns("array")
        return max(_LEAST_MISMATCH * self.records.samples.size, 200) if allowed else math.inf

    def left_by(self, state: MapState) -> Array:
        """(M, K, P) residual of one rough solve under a state's variances."""
        white, noise = self.records.white(state.noise), float(state.noise.min())
        operator = self.operator(state, white.dtype.type)
        assert state.variance is not None
        least = variances.floor(operator, noise)
        posterior = MapPosterior(
            operator, np.maximum(state.variance, least, dtype=least.dtype), noise
        )
        found = posterior.solve(operator.aperture.spectra(white), _rough(self.effort))
        return operator.aperture.records(found.residual)

    def step(self, state: MapState, before: Pass | Points, *, listing: bool) -> Pass:
        """`before` is the last pass, or else any points that are expected.

        Unless `listing`, it looks only for points that are strong enough to mislead.
        """
        records, last = self.records, None if isinstance(before, Points) else before
        white, noise = records.white(state.noise), float(state.noise.min())
        operator = self.operator(state, white.dtype.type)
        variance, known = state.variance, before if isinstance(before, Points) else before.lasting
        if variance is None:
            variance, known = self._first_guess(operator, state, white)
        variance = np.maximum(variance, variances.floor(operator, noise), dtype=white.real.dtype)
        posterior = MapPosterior(operator, variance, noise)
        posterior.prepare()
        probing = self.helper.submit(self._probe, posterior, state, last, listing)
        view = PlainView(operator.aperture, operator.antennas, noise, white)
        spectra, effort = view.spectra, self.effort if listing else _rough(self.effort)
        if listing:
            # Only a last pass needs the witness, and a warm frame's first is usually its last.
            witness = bool(state.frames) and math.isfinite(self.listing_level)
            image = records.task.options["range_doppler_maps"]
            self.helper.submit(view.prepare, image=image, witness=witness)

        # 1. Solve for the cells, beside the points that are known.
        start = _resized(last.solution, operator) if last else None
        first, known = self._solved(posterior, spectra, known, start, effort)
        of_the_array = not listing and self._may_be_the_array(first)
        least = self.least_mismatch if of_the_array else math.inf
        calibrating = self.helper.submit(_calibrated, first, state, least)

        # 2. Search the residual for points, and solve again without them.
        solution, refined, detectors = first, known, list[Detector]()
        for level in self._levels(listing):
            detector = detector_for(solution, partial(from_the_ground, records, state.ridge))
            detectors.append(detector)
            points, faint = self._searched(detector, refined, state, listing, level)
            lasting = detector.snr(points) > LASTING_SNR * points.passed**0.5
            points = replace(points, walking=lasting & (len(records.task.live.pulses) > 1))
            forecast = np.abs((points + faint).amplitudes)
            solution, points, refined, point_gain = self._fitted(spectra, solution, points)
        found = refined + faint

        # 3. Update the variances, the noise, and the ridge with the gains.
        probe, (proposed, ridge_gain, typical) = probing.result(), calibrating.result()
        if state.variance is None and len(known):
            variance = variances.first_guess(operator, self.tapered(operator, white, points), noise)
        else:
            variance = variances.updated(posterior, solution.cells, probe.freedom)
            variances.keep_out(variance, posterior.variance, found.dopplers, found.bins)
        energy = solution.residual_energy.copy()
        energy *= min(typical / max(energy.sum(), TINY), 1) * state.noise / noise
        spare = np.maximum(probe.spare_samples - _POINT_FREEDOM * len(points) / len(energy), 1)
        # Excised samples are masked, so the probe has counted them out already.
        levels = replace(records.levels, lost_share=0.0).estimate(energy, spare, capped=True)
        # A point whose amplitude shrank in the joint solve was an error of the map.
        sure = np.minimum(found.heights, 4 * detector.snr(found)) > self.listing_level
        # An amplitude is the filter's output over its gain, so the joint solve has measured that.
        passed = found.passed * ratio(forecast, np.abs(found.amplitudes), 1.0)
        found = replace(found, passed=np.minimum(passed, 1))
        return Pass(
            state=state,
            view=view,
            solution=solution,
            probe=probe,
            detector=detectors[0],  # whose image still shows the targets
            points=points,
            refined=refined,
            listed=found[sure] if listing and not records.task.budget.interruption else None,
            proposed=replace(proposed, variance=variance, noise=levels),
            variance=variance,
            change=variances.change(posterior, variance),
            array_gain=ridge_gain,
            at_rest=max(ridge_gain, point_gain) < self.least_move,
            lasting=refined[lasting],
            residual_energy=energy,
            spare_samples=spare,
        )

    def _probe(
        self, posterior: MapPosterior, state: MapState, last: Pass | None, fine: bool
    ) -> Probe:
        if state.calibration is not None:
            return probes.forecast(posterior, state.calibration)
        effort = self.probe_effort if fine else _rough(self.probe_effort)
        seed = self.records.task.options["seed"]
        return probes.measured(posterior, seed, effort, last.probe if last else None)


def from_the_ground(records: Records, ridge: Ridge | None, points: Points) -> Array:
    """In resolution cells, from the ridge or else from zero Doppler."""
    if ridge is None:
        return np.asarray(np.abs(points.dopplers) * records.task.timing.length)
    places, depths = records.task.places, points.bins / records.model.range_bins
    cell = beamwidth(places), 1 / records.task.timing.length
    period = 1 / np.diff(np.unique(places.real)).min(initial=1)
    return ridge.distance(points.sines.real, points.dopplers, depths, cell, period)


def _calibrated(solution: Solution, state: MapState, least: float) -> tuple[MapState, float, float]:
    """The state after a step in its ridge and gains, and the nats that this should gain.

    Also the residual's energy without what a tower leaves at its own range.
    """
    aperture, gain = solution.posterior.operator.aperture, 0.0
    state = replace(state, calibration=None)
    matched = aperture.by_doppler(aperture.weighted(solution.residual))
    if state.ridge:
        ridge, gains, coupling, gain = ridge_update.stepped(solution, matched, state.ridge, least)
        taps, more = responses.stepped(solution, least)
        state = replace(state, ridge=ridge, gains=gains, mismatch=Mismatch(coupling, taps))
        gain += more
    energy = column_energy(matched.reshape(-1, matched.shape[2])).astype(float)
    usual = max(
        np.median(energy), solution.posterior.noise * matched[..., 0].size * aperture.filled
    )
    limit = usual * (2 + 30 / matched[..., 0].size)  # which noise does not reach
    share = np.minimum(energy, limit).sum() / energy.sum() if limit > 0 else 1.0
    return state, gain, float(share * solution.residual_energy.sum())


def _resized(solution: Solution, operator: MapOperator) -> Solution:
    """As a start for an operator that may have more components, or another precision."""
    added = operator.shape[1] - solution.cells.shape[1]
    cells: Array = np.pad(solution.cells, ((0, 0), (0, added), (0, 0))).astype(
        operator.aperture.dtype
    )
    return replace(solution, cells=cells)


def _rough(effort: Effort) -> Effort:
    return replace(effort, spare_work=0.0)
