"""The second stage: from a fit with independent receivers to one over angle and Doppler."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model import steering as geometry
from ..model.convolution import ConvolutionModel
from ..model.steering import Steering
from ..numerics.arrays import Array, power, ratio, row_energy
from ..numerics.threads import one_thread
from ..options import DEFAULTS
from ..priors import point_search, sidelobes, spectrum_learning
from ..priors.angle_doppler import Terrain
from ..result import Iteration
from ..solvers.factors import Factors
from ..solvers.space_time import SpaceTime, mixed_model, orthonormal_mix
from .trial import Trial

_FIRST_STEPS, _LATER_STEPS = 3, 2  # more gained nothing, since the snapshots must improve too
_FEWEST_PASSES, _MOST_PASSES = 2, 8
_PASSES_TO_DETECT = 5  # two left half as many false alarms again on real terrain
_WORK = 6e7  # bins · (N · M · K)² over all passes, which takes a few seconds
_SETTLED_NATS = 0.15  # gained by a pass, for each unknown that the records determine
_CG_ERROR = 0.3  # times the square of cg_tolerance: a share of the posterior's energy
SLACK = 10.0  # on that, where a solve is not the one reported
_RESOLVED_SHARE = 0.75  # of an echo inside the record; of a chirp, that is of its band
_LEAST_SPARE = 0.3  # of the samples; a ridge takes under half of them
_SINGLE_PRECISION_NOISE = 1e-7  # of the records' power; rounding adds 1e-13, unevenly
FALSE_POINTS = 0.01  # in a dwell


@dataclass(frozen=True, eq=False)
class Setting:
    """A trial's records in white noise of unit variance, with the array that took them."""

    trial: Trial
    places: Array  # (N, live receivers)
    pulses: int  # with the empty ones
    noise: Array  # of each conditioned channel, in the trial's units

    @cached_property
    def records(self) -> Array:
        return np.asarray(self.trial.problem.samples * self.noise[:, None, None] ** -0.5)

    @cached_property
    def compact_records(self) -> Array:
        """The same in single precision, where its rounding is far below the noise."""
        dtype = np.complex64 if self.noise.min() > _SINGLE_PRECISION_NOISE else np.complex128
        records: Array = self.trial.problem.samples.astype(dtype)
        records *= (self.noise[:, None, None] ** -0.5).astype(records.real.dtype)
        return records

    @cached_property
    def _transmit_mix(self) -> Array:
        return orthonormal_mix(self.trial.problem.model)

    @cached_property
    def model(self) -> ConvolutionModel:
        return mixed_model(self.trial.problem.model, self._transmit_mix)

    @cached_property
    def energy(self) -> Array:
        return np.asarray(self.model.column_energy.mean(0))

    @cached_property
    def steering(self) -> Steering:
        return Steering(
            self.places,
            self.trial.task.pulse_numbers,
            geometry.sine_grid(self.places, self.pulses),
            geometry.doppler_grid(self.pulses, self.places.size),
            np.ones(self.places.shape[1], complex),
            geometry.white_mix(self._transmit_mix, self.noise, self.trial.conditioning.rotation),
        )

    @cached_property
    def guard(self) -> int:
        return sidelobes.main_lobe(self.model)

    def flat(self) -> Terrain:
        steering, nothing = self.steering, np.zeros(len(self.energy))
        starts = spectrum_learning.window_starts(len(nothing), steering)
        spectra = np.zeros((len(starts), len(steering.sines), len(steering.dopplers)))
        return Terrain(
            steering, starts, spectra + 1 / spectra[0].size, nothing, nothing, self.energy
        )

    @cached_property
    def _least_levels(self) -> Array:
        plain = self.model.weighted(None).column_energy.mean(0)
        return np.asarray(
            self.trial.fit.state.variance.mean((0, 1)) * (plain < _RESOLVED_SHARE * plain.max())
        )

    def held_at_the_ends(self, terrain: Terrain) -> Terrain:
        """Snapshots do not resolve bins whose echoes are cut short, as the first stage did."""
        return replace(terrain, levels=np.maximum(terrain.levels, self._least_levels))

    def solver(self, terrain: Terrain) -> SpaceTime:
        return SpaceTime(self.model, Factors(terrain), self.trial.task.poll)

    def solve(
        self, solver: SpaceTime, records: Array, start: Array, slack: float = 1.0
    ) -> tuple[Array, Array]:
        options = self.trial.task.options
        error = slack * _CG_ERROR * options["cg_tolerance"] ** 2 * max(solver.freedom, 1)
        return solver.solve(records, error, options["max_cg_steps"], start)


@dataclass(frozen=True, eq=False)
class TerrainFit:
    setting: Setting
    terrain: Terrain
    solver: SpaceTime
    channel: Array  # (R, N · M · K) posterior mean
    left: Array  # (M, K, P) C⁻¹y
    log_evidence: float = -np.inf  # approximate; of the trial's records
    settled: bool = False
    frames: float = 1.0  # that the terrain rests on

    @classmethod
    def under(
        cls, setting: Setting, terrain: Terrain, near: Array, slack: float = 1.0
    ) -> "TerrainFit":
        """The posterior, starting from a channel that is `near` it."""
        solver = setting.solver(terrain)
        unknowns, left = setting.solve(solver, setting.records, solver.start_from(near), slack)
        misfit = power(unknowns).sum() + power(left).sum()
        volume = solver.log_volume() + left[0].size * np.log(np.pi * setting.noise).sum()
        return cls(
            setting,
            terrain,
            solver,
            solver.factors.channel(unknowns),
            left,
            -float(misfit + volume),
        )

    @cached_property
    def scores(self) -> Array:
        """(R, N · M · K) XᴴC⁻¹y."""
        return self.solver.matched(self.left)

    def scores_in(self, bins: Array) -> Array:
        return np.asarray(self.scores[bins])

    @cached_property
    def snapshots(self) -> Array:
        """Each bin as it shows once the other bins' echoes are taken out."""
        scale = ratio(np.ones_like(self.setting.energy), self.setting.energy)
        return np.asarray(self.channel + self.scores * scale[:, None])

    @one_thread()
    def error_variance(self) -> Array:
        """(N, M, R), averaged over the pulses."""
        options = self.setting.trial.task.options
        share = SLACK * _CG_ERROR * options["cg_tolerance"] ** 2
        return self.solver.error_variance(
            np.random.default_rng(options["seed"]), share, options["max_cg_steps"]
        )


def record(fit: TerrainFit, change: float) -> None:
    trial, terrain = fit.setting.trial, fit.terrain
    monitor, noise = trial.task.monitor, fit.setting.noise * trial.learner.levels.unit
    if monitor.stop_reason is None:
        active = len(np.unique(fit.solver.factors.bins)) + len(terrain.points)
        monitor.record(
            Iteration(
                len(monitor.trace) + 1,
                change,
                active,
                float(noise.mean()),
                monitor.seconds,
                None,
                fit.solver.steps,
            )
        )


def renoised(fit: TerrainFit) -> TerrainFit:
    """The same estimate, in the setting of the noise level that it leaves."""
    old, samples = fit.setting, fit.left[0].size
    # Where bins are not resolved the count of what clutter took is too high, and can pass them all.
    spare = max(samples - fit.solver.freedom / len(fit.left), _LEAST_SPARE * samples)
    energy = row_energy(fit.left).sum(1) * old.noise
    setting = replace(
        old,
        noise=old.trial.learner.levels.estimate(energy, np.full(len(energy), spare), capped=True),
    )
    steering, gain = (
        replace(fit.terrain.steering, mix=setting.steering.mix),
        old.noise / setting.noise,
    )
    terrain = replace(
        fit.terrain, steering=steering, floors=fit.terrain.floors * gain.mean(), known_modes={}
    )
    channel = steering.mixed(fit.terrain.steering.unmixed(fit.channel))
    return TerrainFit(
        setting, terrain, fit.solver, channel, fit.left * np.sqrt(gain)[:, None, None]
    )


def _learned(terrain: Terrain, fit: TerrainFit, precision: Array, steps: int) -> Terrain:
    """Spectra, levels and gains for what the points leave; then points and floors."""
    setting, net = fit.setting, point_search.with_floors(precision, terrain.floors)
    rows, poll = (
        (fit.snapshots - terrain.point_channel()) * np.sqrt(net)[:, None],
        setting.trial.task.poll,
    )
    for left in reversed(range(steps)):
        gains = left % 2 == 1 and len(setting.noise) > 1  # the spectra then get a step to follow
        terrain = spectrum_learning.step(terrain, rows, net, setting.guard, poll, gains=gains)
        terrain = setting.held_at_the_ends(terrain)
        if setting.trial.task.monitor.stop_reason or setting.trial.task.monitor.late:
            break
    level = point_search.threshold(terrain.steering, FALSE_POINTS / rows.size)
    return point_search.search(terrain, fit.snapshots, precision, level, poll)


@one_thread()
def first_pass(setting: Setting, carried: Callable[[Terrain], Terrain | None]) -> TerrainFit:
    """From the first stage's estimate, and an earlier frame's spectra if `carried` has any."""
    terrain, steering, (ccir, variance) = (
        setting.flat(),
        setting.steering,
        setting.trial.posterior(),
    )
    earlier = carried(terrain)
    solver, channel = setting.solver(terrain), steering.mixed(ccir)
    fit = TerrainFit(setting, terrain, solver, channel, setting.records - solver.echoes(channel))
    # The first stage's error counts as noise in these snapshots.
    precision = point_search.with_floors(
        setting.energy, variance.mean((0, 1)) * steering.energy.mean() / steering.size
    )
    scale = np.sqrt(precision)[:, None]
    level = point_search.threshold(steering, FALSE_POINTS / channel.size)
    terrain = replace(
        terrain,
        points=point_search.isolated(
            steering, fit.snapshots * scale, precision, level, setting.guard
        ),
    )
    rows = (fit.snapshots - terrain.point_channel()) * scale
    remaining = np.maximum(row_energy(rows) - steering.size / 2, 0) / steering.energy.mean()
    levels = np.minimum(power(ccir).mean((0, 1, 2)), ratio(remaining, precision))
    terrain = spectrum_learning.first_guess(
        replace(terrain, levels=levels, known_modes={}), rows, precision, earlier
    )
    terrain = _learned(terrain, fit, precision, _LATER_STEPS if earlier else _FIRST_STEPS)
    return TerrainFit.under(setting, terrain, channel, SLACK)


@one_thread()
def finish(fit: TerrainFit) -> TerrainFit:
    """Learn from the snapshots and solve again, until neither changes the other."""
    monitor = fit.setting.trial.task.monitor
    record(fit, 1.0)
    options = fit.setting.trial.task.options
    care = DEFAULTS["tolerance"] / options["tolerance"]
    affordable = care * _WORK // (fit.channel.size * fit.terrain.steering.size)
    fewest = _FEWEST_PASSES if options["false_alarm_rate"] is None else _PASSES_TO_DETECT
    for _ in range(1, int(np.clip(affordable, fewest, _MOST_PASSES))):
        if monitor.stop_reason:
            break
        start = renoised(fit)
        setting, terrain = (
            start.setting,
            _learned(start.terrain, start, start.setting.energy, _LATER_STEPS),
        )
        points = sidelobes.without_sidelobes(
            terrain.points, fit.terrain.points, terrain.steering, setting.model
        )
        before, fit = fit, TerrainFit.under(setting, replace(terrain, points=points), start.channel)
        record(
            fit, change := abs(fit.log_evidence - before.log_evidence) / max(fit.solver.freedom, 1)
        )
        if care * change < _SETTLED_NATS and len(points) <= len(before.terrain.points):
            return replace(fit, settled=True)
    return replace(fit, settled=not monitor.stop_reason)
