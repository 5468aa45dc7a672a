"""The last word on a result: its warnings, and what it keeps for the frame after it."""

from dataclasses import replace

from ..inference.mapping import Mapped
from ..inference.memory import kept_share, remembered
from ..inference.model_search import Outcome, Validated
from ..inputs import Inputs, Live
from ..numerics.arrays import Array
from ..result import Result
from ..warm_start import Start
from . import diagnostics


def checked(
    inputs: Inputs, live: Live, start: Start, outcome: Outcome | Mapped, result: Result
) -> Result:
    """With its warnings, and with what the next frame may build on."""
    if isinstance(outcome, Mapped):
        said = (*start.warnings, *diagnostics.of_map(inputs, outcome, result))
        noise = live.spread(outcome.state.noise * outcome.hypothesis.learner.levels.unit)
        return replace(result, warnings=said, vetted_noise_variance=noise)
    doubted = outcome.confirmed and start.doubted
    found = diagnostics.warnings(inputs, outcome, result, trusted=outcome.confirmed and not doubted)
    result = replace(
        result,
        warnings=(*start.warnings, *found.grave, *found.others, *found.misfits),
        vetted_noise_variance=None
        if found.grave
        else _validated_noise(live, outcome, start.validated),
        residual_doubted=bool(doubted or found.misfits) or None,
    )
    return _with_memory(live, outcome, result)


def _with_memory(live: Live, outcome: Outcome, result: Result) -> Result:
    hypothesis, second = outcome.hypothesis, outcome.angle_doppler
    step, past, memory = hypothesis.fit.step, hypothesis.learner.past, hypothesis.task.memory
    statistics, frames = None, second.frames if second else 1.0
    if not second and hypothesis.task.options["memory_frames"] > 1:
        first = result.delays[0] - hypothesis.plain_model.first_delay
        statistics = remembered(step, hypothesis.fit.scan, hypothesis.variance_unit)
        statistics = live.spread(statistics[..., first : first + len(result.delays)], 2)
        if past and memory:
            frames += memory.frames * kept_share(step, past)
    return replace(result, memory=statistics, frames_remembered=frames)


def _validated_noise(live: Live, outcome: Outcome, before: Validated | None) -> Array | None:
    """Of a fit that may be kept: the level that later frames' residuals must keep."""
    hypothesis, second = outcome.hypothesis, outcome.angle_doppler
    if outcome.confirmed and before:
        return live.spread(before.noise)
    if second:
        return live.spread(second.setting.noise * hypothesis.learner.levels.unit)
    # With gaps filled in, the pulses' covariance no longer shows the classes that were fitted.
    filled = len(live.dropped) and hypothesis.fit.state.basis.vectors is not None
    return None if filled else live.spread(hypothesis.residual_noise)
