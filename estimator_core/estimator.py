"""`estimate`: from a caller's arrays to a `Result`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Unpack

from numpy.typing import ArrayLike

from . import assembly, diagnostics, handover, starts
from .inputs import Live, check_inputs
from .learning.mapping import Mapping
from .learning.monitor import Callback, Monitor
from .learning.stages import Stages
from .learning.trial import Task
from .long_recordings.estimation import in_blocks
from .model.steering import positions
from .model.windows import Window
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
from .result import Result, WarmStart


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

    def one(
        records: ArrayLike,
        own: Options,
        earlier: Result | WarmStart | None,
        observe: Callback | None,
        group_delay: int | None = None,
    ) -> Result:
        return _frame(records, waveforms, own, earlier, observe, poll, group_delay)

    long = in_blocks(received, waveforms, chosen, warm_start, callback, one)
    return long or one(received, chosen, warm_start, callback)


def _frame(
    received: ArrayLike,
    waveforms: object,
    chosen: Options,
    warm_start: Result | WarmStart | None,
    callback: Callback | None,
    poll: Poll,
    group_delay: int | None,
) -> Result:
    monitor = Monitor(callback, chosen["max_iterations"], chosen["deadline_s"])
    inputs = check_inputs(received, waveforms, chosen)
    live = Live.of(inputs.received, chosen)
    task = Task(
        live.select(inputs.received), live.pulses, inputs.receiver_filter, chosen, monitor, poll
    )
    start = starts.plan(inputs, live, task, warm_start)
    spacings = chosen["receiver_spacing"], chosen["transmitter_spacing"]
    places = positions(len(inputs.waveforms), len(inputs.received), *spacings)[:, live.receivers]
    carried = partial(starts.carried_terrain, warm_start if start.is_warm else None, live)
    task = replace(task, memory=start.memory, warm=start.is_warm, group_delay=group_delay)
    mapping = Mapping(task, places, live.shape[1], inputs.model.range_bins)
    earlier_map = starts.carried_map(warm_start, start, live, places)
    if mapped := mapping.estimate(start.impairments, earlier_map):
        result = assembly.result_of(inputs, live, mapped, warm_started=start.is_warm)
        said = (*start.warnings, *diagnostics.of_map(inputs, mapped, result))
        noise = live.spread(mapped.state.noise * mapped.trial.learner.levels.unit)
        return replace(result, warnings=said, vetted_noise_variance=noise)
    known = None if earlier_map else start.vetted
    outcome = Stages(task, start.impairments, start.seed, mapping, carried, known).run()
    result = assembly.result_of(inputs, live, outcome, warm_started=start.is_warm)
    doubted = outcome.confirmed and bool(warm_start and warm_start.residual_doubted)
    found = diagnostics.warnings(inputs, outcome, result, trusted=outcome.confirmed and not doubted)
    vetted = None if found.grave else handover.vetted_noise(live, outcome, start.vetted)
    result = replace(
        result,
        warnings=(*start.warnings, *found.grave, *found.others, *found.misfits),
        vetted_noise_variance=vetted,
        residual_doubted=bool(doubted or found.misfits) or None,
    )
    return handover.with_memory(live, outcome, result)


estimate.__doc__ = f"{estimate.__doc__}{documented(OPTIONS)}"
