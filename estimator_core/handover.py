"""What a result keeps for the frame after it."""

from dataclasses import replace

from .inputs import Live
from .learning.memory import kept_share, remembered
from .learning.stages import Outcome
from .result import Result
from .starts import Start


def for_the_next_frame(start: Start, live: Live, outcome: Outcome, result: Result) -> Result:
    trial, found = outcome.trial, outcome.trial.impairments
    step, past, second = trial.fit.step, trial.learner.past, outcome.terrain_fit
    statistics, frames = None, second.frames if second else 1.0
    if not second and trial.task.options["memory_frames"] > 1:
        first = result.delays[0] - trial.plain_model.first_delay
        statistics = remembered(step, trial.fit.scan, trial.variance_unit)
        statistics = live.spread(statistics[..., first : first + len(result.delays)], 2)
        if past and start.memory:
            frames += start.memory.frames * kept_share(step, past)
    # These are found afresh in each frame, by the very search that a vetted frame would skip.
    fleeting = found.interference or found.colour_from or found.profile is not None
    noise = None
    if outcome.confirmed and start.vetted:
        noise = start.vetted.noise
    elif not (fleeting or result.warnings or len(live.dead) or len(live.dropped)):
        noise = second.setting.noise * trial.learner.levels.unit if second else trial.residual_noise
    return replace(result, memory=statistics, frames_remembered=frames, vetted_noise_variance=noise)
