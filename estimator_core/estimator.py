"""`estimate`: from a caller's arrays to a `Result`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import diagnostics
from .disturbance.levels import FLOOR, NoiseLevels
from .inputs import Inputs, check_inputs
from .learning.learner import Fit, Learner, State
from .learning.monitor import Callback, Monitor
from .learning.selection import Selector
from .model.convolution import ConvolutionModel
from .model.windows import Window
from .numerics.arrays import Array, ratio, row_energy
from .numerics.polling import Poll, never_interrupt
from .options import (
    DEFAULTS,
    OPTIONS,
    KeywordOptions,
    MethodChoice,
    Options,
    PositionalOptions,
    PulseModel,
    SolverChoice,
    documented,
    resolve,
)
from .priors.pulses import PulseBasis, doppler_spectrum
from .priors.tying import JOINT_METHODS, Prior
from .result import ModelScore, Result, WarmStart
from .solvers.problem import Problem


def estimate(
    received: ArrayLike,
    waveforms: ArrayLike | Sequence[ArrayLike],
    method: MethodChoice = DEFAULTS["method"],
    group_length: int | None = None,
    solver: SolverChoice = DEFAULTS["solver"],
    window: Window = DEFAULTS["window"],
    pulse_model: PulseModel | None = None,
    noise_variance: ArrayLike | None = None,
    noise_samples: ArrayLike | None = None,
    warm_start: Result | WarmStart | None = None,
    seed: int = DEFAULTS["seed"],
    callback: Callback | None = None,
    *,
    poll: Poll = never_interrupt,
    **options: Unpack[KeywordOptions],
) -> Result:
    """Estimate the clutter channel impulse response by sparse Bayesian learning.

    Args:
        received: (M, K, P) receivers, pulses and samples; (K, P) and (P,) also serve.
        waveforms: (N, L) or (L,); a list of unequal lengths is zero-padded.
        warm_start: An earlier result for the same channel.
        callback: Gets each `Iteration`; returning True ends with the estimate so far.
        poll: Called often inside an iteration; raise from it to abandon the estimate.

    Raises:
        ValueError: For bad input, naming the argument.
    """
    positional = PositionalOptions(
        method=method,
        group_length=group_length,
        solver=solver,
        window=window,
        pulse_model=pulse_model,
        noise_variance=noise_variance,
        noise_samples=noise_samples,
        seed=seed,
    )
    chosen = resolve({**positional, **options})
    if not isinstance(warm_start, Result | WarmStart | None):
        raise ValueError(f"warm_start: expected an earlier result; got {type(warm_start).__name__}")
    monitor = Monitor(callback, chosen["max_iterations"], chosen["deadline_s"])
    return _Estimation(check_inputs(received, waveforms, chosen), chosen, monitor, poll).run(
        warm_start
    )


estimate.__doc__ = f"{estimate.__doc__}{documented(OPTIONS)}"


@dataclass(frozen=True)
class _Units:
    """The work is done on records of unit power and waveforms of unit energy."""

    record_power: float
    waveform_energy: float

    @property
    def variance(self) -> float:
        return self.record_power / self.waveform_energy


class _Estimation:
    def __init__(self, inputs: Inputs, options: Options, monitor: Monitor, poll: Poll) -> None:
        self._inputs, self._options = inputs, options
        white, model = inputs.whitener.apply(inputs.received), inputs.model
        if len(inputs.whitener.taps) > 1:
            model = model.filtered(inputs.whitener.taps)
        mean_power = float(row_energy(white).sum() / white.size)
        self._silent = mean_power == 0
        self._units = _Units(mean_power or 1.0, float(row_energy(model.waveforms).mean()))
        model = ConvolutionModel(
            model.waveforms * self._units.waveform_energy**-0.5,
            model.samples,
            model.range_bins,
            model.first_delay,
        )
        self._problem = Problem(model, white * self._units.record_power**-0.5, options, poll)
        self._learner = Learner(self._problem, self._noise_levels(), monitor)

    def _noise_levels(self) -> NoiseLevels:
        inputs, receivers = self._inputs, self._problem.receivers
        unit = self._units.record_power / inputs.whitener.gain
        lowest, highest = np.full(receivers, FLOOR), np.full(receivers, np.inf)
        per_receiver = self._options["noise_per_receiver"]
        if inputs.noise_variance is not None:
            level, spread = np.minimum(inputs.noise_variance / unit, 1e60), 1 + inputs.noise_margin
            lowest, highest = np.maximum(level / spread, lowest), np.maximum(level * spread, lowest)
            per_receiver = per_receiver or bool(np.ptp(level) > 0)
        offset = -self._problem.samples.size * float(np.log(self._units.record_power))
        return NoiseLevels(lowest, highest, per_receiver, unit, offset)

    def run(self, earlier: Result | WarmStart | None) -> Result:
        selector, warnings = Selector(self._learner), []
        start = self._cold_state(selector.priors[0])
        if earlier is not None and (
            earlier.prior_variance.shape != self._problem.shape
            or not np.array_equal(earlier.delays, self._inputs.model.delays)
        ):
            warnings.append(
                f"Started cold: the earlier estimate has {earlier.prior_variance.shape} "
                f"transmitters, receivers and bins from delay {earlier.delays[0]}, and this one "
                f"{self._problem.shape} from delay {self._inputs.model.delays[0]}."
            )
            earlier = None
        if earlier is not None and not self._silent:
            start = self._warm_state(start, earlier, selector.priors)
        fit, scores = selector.run(start)
        warnings += diagnostics.warnings(self._inputs, self._learner, fit)
        return self._result(fit, scores, warnings, warm_started=earlier is not None)

    def _cold_state(self, prior: Prior) -> State:
        problem, levels = self._problem, self._learner.levels
        energy = row_energy(problem.samples).sum(1)
        samples = np.full(problem.receivers, float(problem.pulses * problem.model.samples))
        return State(
            prior,
            prior.pool(np.zeros(problem.shape)),
            levels.estimate(energy, samples, capped=False),
            PulseBasis.independent(problem.pulses),
            np.ones(1),
        )

    def _warm_state(self, cold: State, earlier: Result | WarmStart, priors: list[Prior]) -> State:
        levels = self._learner.levels
        same = Prior(self._problem.shape, earlier.method in JOINT_METHODS, earlier.group_length)
        variance = earlier.prior_variance / self._units.variance
        level = levels.shared(earlier.receiver_noise_variance / levels.unit)
        # After a change of gain, only the shape of the old profile is worth keeping.
        echo = np.sum(variance.mean(1) * self._problem.model.column_energy)
        predicted = echo / self._problem.model.samples + level.mean()
        if not predicted > 0:
            return cold
        if not 0.1 < predicted < 10:
            variance, level = variance / predicted, level / predicted
        state = cold.with_prior(same if same in priors else cold.prior, variance)
        state = replace(state, noise=np.maximum(level, levels.lowest), inherited=same in priors)
        return state if variance.any() else cold

    def _posterior(self, fit: Fit) -> tuple[Array, Array]:
        """The CCIR and its variance, back in pulses and the caller's units."""
        problem, basis = self._problem, fit.state.basis
        transmitters, receivers, bins = problem.shape
        ccir = np.zeros((transmitters, receivers, problem.pulses, bins), complex)
        variance = np.zeros(problem.shape)
        for part, posterior in fit.step.parts:
            transmitter, where = problem.model.locate(posterior.support)
            count, modes = part.records.pulses, basis.classes[part.pulse_class]
            mean = posterior.mean.T.reshape(len(where), part.records.receivers, count)
            ccir[transmitter, part.receivers, modes, where] = mean * self._units.variance**0.5
            share = self._units.variance * count / problem.pulses
            variance[transmitter, part.receivers, where] += share * posterior.variance[:, None]
        if basis.vectors is not None:
            active = np.flatnonzero(fit.state.variance.any((0, 1)))
            for channels in ccir:
                channels[..., active] = basis.to_pulses(channels[..., active])
        return ccir, variance

    def _matched_filter_power(self, fit: Fit) -> Array:
        problem = self._problem
        total = np.zeros(problem.shape)
        for part, _ in fit.step.parts:
            total[:, part.receivers] += part.records.matched_power
        energy = problem.model.column_energy[:, None]
        return ratio(total, energy**2) * (self._units.variance / problem.pulses)

    def _result(
        self, fit: Fit, scores: tuple[ModelScore, ...], warnings: list[str], *, warm_started: bool
    ) -> Result:
        inputs, options, state = self._inputs, self._options, fit.state
        ccir, variance = self._posterior(fit)
        noise_variance = state.noise * self._learner.levels.unit
        if inputs.noise_variance is not None and not inputs.noise_margin:
            noise_variance = inputs.noise_variance.copy()
        elif self._silent:
            noise_variance = np.zeros_like(noise_variance)
        correlated = state.basis.vectors is not None or options["pulse_model"] == "correlated"
        covariance = state.basis.covariance(state.scales) if correlated else None
        hyperparameters = state.hyperparameters * self._units.variance
        return Result(
            ccir=ccir,
            delays=inputs.model.delays,
            prior_variance=state.prior.expand(hyperparameters).copy(),
            posterior_variance=variance,
            hyperparameters=hyperparameters[0, 0] if state.prior.joint else hyperparameters,
            noise_variance=float(
                noise_variance.mean() if np.ptp(noise_variance) else noise_variance[0]
            ),
            bcrb=float(variance.sum() * self._problem.pulses),
            trace=tuple(self._learner.monitor.trace),
            converged=fit.converged,
            warnings=tuple(warnings),
            method=state.prior.method if options["method"] == "auto" else options["method"],
            group_length=int(state.prior.group_length),
            solver="exact" if fit.step.probes is None else "cg",
            pulse_model="correlated" if correlated else "independent",
            window=options["window"],
            model_scores=scores,
            receiver_noise_variance=noise_variance,
            matched_filter_power=self._matched_filter_power(fit),
            waveforms=inputs.waveforms,
            receiver_filter=inputs.receiver_filter,
            whitening_filter=inputs.whitener.taps * inputs.whitener.gain**-0.5,
            warm_started=warm_started,
            pulse_covariance=covariance,
            doppler_spectrum=None if covariance is None else doppler_spectrum(covariance),
            sample_rate_hz=options["sample_rate_hz"],
        )
