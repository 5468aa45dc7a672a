"""Evidence maximisation for a map: solve, look for targets, update, and again."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ...disturbance.levels import NoiseLevels
from ...model.convolution import ConvolutionModel
from ...numerics.arrays import Array, column_energy, power
from ..detection import stands_still
from . import ridge_update, variances
from .aperture import Aperture
from .array import Antennas
from .components import components, doppler_cells
from .operator import MapOperator
from .plain_view import PlainView
from .points import PointModel, Points
from .posterior import Effort, Posterior, Probe, Solution, channel_energy
from .ridge import Ridge
from .scan import Scan

_SINGLE_PRECISION_NOISE = 1e-8  # of the records' power; rounding adds 1e-13, unevenly
_MOST_BRANCHES = 6
# A point this far over the noise stays in the model from pass to pass, since its sidelobes would hide
# others. A weaker one is found anew, so that an early mistake cannot last.
_LASTING_SNR = 3000.0
_MOST_POINTS = 256  # the solve's work grows with each
_MISSING_CLUTTER = 0.02  # of the noise's energy, along a component that the map lacks
_JAMMED = 30.0  # times the noise; such a channel shows too little of the clutter to count
_COMPARED_BINS = 32


@dataclass(frozen=True, eq=False)
class Records:
    """Conditioned (M, K, P) samples of unit power, and what is known of them."""

    model: ConvolutionModel
    samples: Array
    times: Array  # (K,) pulse numbers
    pulses: int  # with the empty ones
    places: Array  # (N, M)
    levels: NoiseLevels
    rotation: Array | None = None  # from the receivers to the channels of `samples`
    kept: Array | None = None  # (M, K, P), where some samples are left out

    def antennas(self, noise: Array, gains: Array) -> Antennas:
        directions = np.eye(len(noise)) if self.rotation is None else self.rotation
        return Antennas(self.places, gains, (directions * np.sqrt(noise.min() / noise)).conj().T)

    def white(self, noise: Array) -> Array:
        """The samples, with every channel's noise at the level of the quietest."""
        dtype = np.complex64 if noise.min() > _SINGLE_PRECISION_NOISE else np.complex128
        white: Array = self.samples.astype(dtype)
        if np.ptp(noise):
            white *= np.sqrt(noise.min() / noise).astype(white.real.dtype)[:, None, None]
        return white


@dataclass(frozen=True, eq=False)
class MapState:
    """Everything that is learned."""

    ridge: Ridge | None
    gains: Array  # (M,)
    noise: Array  # (M,) of each channel
    variance: Array | None = None  # (D, J, R); None before the first guess
    frames: float = 0.0  # that it rests on


@dataclass(frozen=True, eq=False)
class MapFit:
    """One pass: the posterior under a state, and where that says the state should go."""

    state: MapState
    view: PlainView
    solution: Solution  # with the points taken out
    probe: Probe
    scan: Scan
    points: Points  # that the model holds
    refined: Points  # the same after one more step in their places
    listed: Points  # that pass the caller's threshold
    proposed: MapState
    change: float  # of the variances
    ridge_gain: float  # nats that a step in the ridge and the gains should give
    point_gain: float  # the same for a step in the points
    lasting: Points  # for the next pass
    residual_noise: Array  # (M,) as the residual shows it, whatever level was given

    @property
    def operator(self) -> MapOperator:
        return self.solution.posterior.operator


@dataclass(frozen=True, eq=False)
class MapLearner:
    records: Records
    effort: Effort
    helper: Executor  # solves the probe on another core
    probe_effort: Effort
    seed: int
    point_level: float  # the height from which a point is modelled
    listing_level: float
    imaged: bool  # whether the result will hold the two images

    def operator(self, state: MapState, dtype: type, count: int | None = None) -> MapOperator:
        records, ridge, bins = self.records, state.ridge, self.records.model.range_bins
        if state.variance is None:
            dopplers = doppler_cells(ridge, records.places, records.pulses)
        else:
            dopplers, count = len(state.variance), count or state.variance.shape[1]
        layout = ridge, records.places, records.pulses, dopplers, bins
        if count is None:
            count = components(*layout, min(_MOST_BRANCHES, records.places.size)).branches
        aperture = Aperture(
            records.model, records.times, records.pulses, dopplers, records.kept, dtype
        )
        antennas = records.antennas(state.noise, state.gains)
        return MapOperator(aperture, antennas, components(*layout, count))

    def _moving(self, points: Points, ridge: Ridge | None, antennas: Antennas) -> Points:
        places = points.sines, points.dopplers, points.bins / self.records.model.range_bins
        return points[~stands_still(ridge, *places, antennas.beamwidth, self.records.pulses)]

    def _periodogram(self, operator: MapOperator, state: MapState) -> Array:
        records, aperture = self.records, operator.aperture
        taper = np.hanning(records.pulses + 2)[1:-1][records.times]
        taper = (taper / np.sqrt(np.mean(taper**2))).astype(aperture.real)[:, None]
        spectra = aperture.spectra(records.white(state.noise) * taper)
        return variances.first_guess(operator, spectra, float(state.noise.min()))

    def step(self, state: MapState, before: MapFit | None, *, listing: bool = True) -> MapFit:
        """Unless `listing`, it looks only for points that are strong enough to mislead."""
        records, noise = self.records, float(state.noise.min())
        white = records.white(state.noise)
        operator = self.operator(state, white.dtype.type)
        aperture, model = operator.aperture, PointModel(operator.aperture, operator.antennas)
        if state.variance is None:
            state = replace(state, variance=self._periodogram(operator, state))
        assert state.variance is not None
        least = variances.floor(operator, noise)
        posterior = Posterior(
            operator, np.maximum(state.variance, least, dtype=aperture.real), noise
        )
        posterior.prepare()
        probing = self.helper.submit(
            posterior.probe, np.random.default_rng(self.seed), self.probe_effort
        )
        spectra = aperture.spectra(white)
        view = PlainView(posterior, spectra)
        viewing = self.helper.submit(view.prepare, image=self.imaged) if listing else None

        def solved(points: Points, start: Solution | None) -> tuple[Solution, Points]:
            echoes = model.echoes(points) if len(points) else None
            found = posterior.solve(spectra, self.effort, start, echoes and echoes.removed)
            if echoes:
                points = replace(points, amplitudes=echoes.amplitudes(found.unexplained))
            return found, points

        start = before and _resized(before.solution, operator)
        first, known = solved(before.lasting if before else Points.none(), start)
        scan = Scan(posterior, first.residual)
        known = scan.retested(known)
        held = self._moving(known[known.heights > self.point_level], state.ridge, operator.antennas)
        new = scan.candidates(min(self.point_level, self.listing_level), held)
        new = self._moving(new, state.ridge, operator.antennas)
        new = new if listing else new[scan.snr(new) > _LASTING_SNR]
        strong = (new.heights > self.point_level) & (np.arange(len(new)) < _MOST_POINTS - len(held))
        points, solution = held + new[strong], first
        if strong.any() or len(held) < len(known):
            solution, points = solved(points, first)
        refined, moved = points, np.zeros(0)
        if len(points):
            refined, moved = model.refined(points, solution.residual)
        lasting, listed = scan.snr(points) > _LASTING_SNR, refined + new[~strong]

        matched = aperture.compressed(aperture.weighted(solution.residual))
        variance = variances.updated(posterior, solution.cells)
        proposed, ridge_gain = replace(state, variance=variance), 0.0
        if state.ridge:
            ridge, antennas, ridge_gain = ridge_update.stepped(solution, matched, state.ridge)
            proposed = replace(proposed, ridge=ridge, gains=antennas.gains)
        probe, _ = probing.result(), viewing and viewing.result()
        energy = channel_energy(solution.residual) * state.noise / noise * _typical_share(matched)
        spare = np.maximum(probe.spare_samples - 2.5 * len(points) / len(energy), 1)
        return MapFit(
            state,
            view,
            replace(solution, steps=first.steps + solution.steps * (solution is not first)),
            probe,
            scan,
            points,
            refined,
            listed[np.minimum(listed.heights, 2 * scan.snr(listed)) > self.listing_level],
            replace(proposed, noise=records.levels.estimate(energy, spare, capped=True)),
            variances.change(posterior, variance),
            ridge_gain,
            float(moved[lasting].max(initial=0)) / noise,
            refined[lasting],
            records.levels.shared(energy) / records.levels.shared(spare),
        )

    def widened(self, fit: MapFit) -> MapState | None:
        """The proposed state with more components, if the residual holds clutter along them.

        M components fill all that M receivers can record, so more could not be told apart.
        """
        state, aperture, noise = fit.state, fit.operator.aperture, fit.solution.posterior.noise
        count = fit.operator.shape[1]
        receivers = int(np.count_nonzero(state.noise < _JAMMED * noise))
        if state.ridge is None or count >= receivers or fit.proposed.variance is None:
            return None
        wide = self.operator(state, aperture.dtype, receivers)
        seen = power(wide.adjoint(fit.solution.residual)[:, count:])
        seen /= np.maximum(wide.energy[:, count:], 1e-20) * aperture.filled * noise
        width = min(_COMPARED_BINS, seen.shape[2])
        means = (
            seen[..., : seen.shape[2] // width * width].reshape(*seen.shape[:2], -1, width).mean(3)
        )
        excess = np.maximum(means - 1 - 3 * width**-0.5, 0).sum((0, 2)) * width * aperture.filled
        needed = np.flatnonzero(excess > _MISSING_CLUTTER * self.records.samples.size)
        if not len(needed):
            return None
        more = variances.first_guess(wide, fit.solution.residual, noise)[:, count:]
        # What the map lacked has leaked across Doppler, which a tapered periodogram does not.
        both = np.concatenate([fit.proposed.variance, more], 1)
        both = np.minimum(both, 4 * self._periodogram(wide, state))
        return replace(fit.proposed, variance=both[:, : count + needed[-1] + 1])


def _typical_share(matched: Array) -> float:
    """Of a compressed residual's energy, without what a tower leaves at its own range."""
    energy = column_energy(matched.reshape(-1, matched.shape[2]))
    limit = np.median(energy) * (2 + 30 / matched[..., 0].size)  # which noise does not reach
    return float(np.minimum(energy, limit).sum() / energy.sum()) if limit > 0 else 1.0


def _resized(solution: Solution, operator: MapOperator) -> Solution:
    """As a start for an operator that may have more components, or another precision."""
    added = operator.shape[1] - solution.cells.shape[1]
    cells = np.pad(solution.cells, ((0, 0), (0, added), (0, 0))).astype(operator.aperture.dtype)
    return replace(solution, cells=cells)
