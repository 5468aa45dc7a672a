"""`estimate`: the one path from a caller's arrays to a `Result`, which `_dwell` lists."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike
from zlib_ng import zlib_ng

from . import search, state
from .blocks.estimation import in_blocks
from .blocks.joining import Earlier
from .catalogue import OPTIONS, resolve
from .impairments.registry import not_in
from .inference.budget import Budget, Callback
from .inference.fit import Fit
from .inference.learned import LearnedState
from .inference.task import Task
from .inputs import Inputs, Live, check_inputs
from .numerics.polling import Poll, never_interrupt
from .options import (
    DEFAULTS,
    KeywordOptions,
    MethodChoice,
    Options,
    PositionalOptions,
    PulseModel,
    SolverChoice,
    documented,
)
from .radar.manoeuvres import TargetKind
from .radar.tracking import with_tracks
from .real_samples import Baseband
from .report import assembly, diagnostics, guard, target_fields
from .result import Result, WarmStart
from .signals.description import Chirp, spelt_out
from .signals.windows import Window


def estimate(
    received: ArrayLike,
    waveforms: ArrayLike | Sequence[ArrayLike] | Chirp | None = None,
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
        waveforms: (N, L) or (L,); a list of unequal lengths is zero-padded. If each pulse has its
            own they are (N, K, L). Under signal="fmcw" they are the chirp's LFM parameters or
            (N, K, 1) codes, and under "frequency" they are optional.
        warm_start: An earlier result for the same channel.
        callback: Gets each `Iteration`; returning True ends with the estimate so far.
        poll: Called often inside an iteration; returning True does the same, and raising from
            it abandons the estimate.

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

    budget = Budget(callback, chosen["max_iterations"], chosen["deadline_s"], poll)

    waveforms, implied = spelt_out(received, waveforms, chosen)
    chosen.update(cast(Options, implied))
    if real := Baseband.of(received, waveforms, chosen):
        inner = _recording(
            real.received, real.waveforms, real.options, real.lowered(warm_start), budget
        )
        result = diagnostics.with_clipping(real.raised(inner), real.real.received)
    else:
        result = _recording(received, waveforms, chosen, warm_start, budget)
    checksum = zlib_ng.crc32(np.ascontiguousarray(received).data) if result.detections else None
    result = replace(result, frame_time_s=chosen["frame_time_s"], samples_checksum=checksum)
    result = with_tracks(result, warm_start, TargetKind.of(chosen))
    return replace(result, seconds=budget.seconds)


def _recording(
    received: Any, waveforms: Any, options: Options, earlier: Earlier, budget: Budget
) -> Result:
    """Whole, or in blocks if it is too long for that."""

    def one(
        records: Any, own: Options, start: Earlier, share: Budget, origin: int | None
    ) -> Result:
        return _dwell(check_inputs(records, waveforms, own), start, share, origin)

    result = in_blocks(received, waveforms, options, earlier, budget, one)
    return result or one(received, options, earlier, budget, None)


def _dwell(inputs: Inputs, earlier: Earlier, budget: Budget, group_delay: int | None) -> Result:
    """The method, for one dwell or for one block of a long recording."""
    # 1. Condition: leave out what holds nothing, and take up what is known of the noise.
    live = Live.of(inputs.received, inputs.options)
    task = Task(inputs, live, budget, not_in(inputs), group_delay=group_delay)
    cold = earlier and state.why_not(earlier, task)
    task = replace(task, warm=bool(earlier and not cold))
    start = state.known_beforehand(task)

    # 2. Try the last frame's state.
    last = state.restored(earlier, task, start) if earlier and task.warm else None
    fit = search.followed(task, last) if last else None

    # 3. Unless that holds, search for a model of the clutter, and for the hardware's faults.
    fit = search.with_faults(
        fit or search.first_fit(task, last.impairments if last else start, last)
    )

    # 4. Examine the residual, and hold the estimate against a matched filter's.
    result = _examined(fit, last)
    if (ghost := guard.ghost_in(result, inputs)) is not None:
        smoother = search.smoother_than(fit)
        if smoother and guard.ghost_in(cautious := _examined(smoother, last), inputs) is None:
            fit, result = smoother, guard.in_place_of(result, cautious, ghost)
        else:
            result = guard.warned(result, ghost)

    # 5. Detect. The tracker follows once any blocks have been joined.
    with budget.optional():
        result = target_fields.with_targets(result, search.background_for(fit))
    if inputs.options["false_alarm_rate"] is not None and result.detections is None:
        result = target_fields.without_targets(result, budget.stop_reason)

    # 6. Report.
    warnings = (*inputs.warnings, *([cold] if cold else []), *result.warnings)
    used = state.band_used(task, earlier)
    return replace(result, warnings=warnings, models_tried=tuple(budget.fits), band_used=used)


def _examined(fit: Fit, last: LearnedState | None) -> Result:
    """With its warnings, and with what the next frame may build on."""
    result = assembly.result_of(fit)
    trusted = fit.confirmed and not (last and last.vetted and last.vetted.has_misfit)
    grave, others, misfits = diagnostics.warnings(fit, result, trusted=trusted)
    trust = state.stored(fit, last, grave=bool(grave), misfit=bool(misfits))
    return replace(result, warnings=(*grave, *others, *misfits), **trust)


estimate.__doc__ = f"{estimate.__doc__}{documented(OPTIONS)}"
