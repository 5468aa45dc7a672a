"""The one search: for a model of the clutter, and then for the faults of the hardware.

Each impairment tests what the present fit leaves. If that calls for it, it fits the same model
under another account of the faults, which takes over if its score is clearly higher. Clean records
pay only for the tests.
"""

from math import inf

from .clutter.registry import MODELS, SMOOTHEST
from .conditioning.found import Impairments
from .conditioning.levels import FLOOR
from .impairments.base import Alternative, Rank
from .impairments.registry import IMPAIRMENTS
from .inference.acceptance import accepted
from .inference.fit import REFINEMENT, Fit
from .inference.learned import LearnedState
from .inference.task import Task

# A warm frame starts from an earlier search, so its own ends after as much work as its
# first fit, or these seconds. Without that an echosounder's second ping took 100 s, the first 7.
_WARM_SECONDS = 2.0
_NEXT_TO_NOTHING = 1e-4  # relative power of a correction that is worth trying without


def followed(task: Task, last: LearnedState) -> Fit | None:
    """The last frame's model from its own state, or None if this frame is too unlike it."""
    model = next((each for each in MODELS if each.name == last.model), None)
    return model.follow(task, last) if model else None


def first_fit(task: Task, start: Impairments, last: LearnedState | None) -> Fit:
    """Of the first model that takes the dwell. The last takes any."""
    fits = (model.fit(task, start, last) for model in MODELS if model.suits(task))
    return next(fit for fit in fits if fit)


def with_faults(fit: Fit) -> Fit:
    """Try each alternative in turn, and all of them again after any that takes over."""
    task, budget = fit.task, fit.task.budget
    if fit.confirmed or not task.looks_for_faults:
        return fit
    waiting, losses, wins = _alternatives(fit), list[Alternative](), list[Alternative]()
    with budget.search(max(budget.work, _WARM_SECONDS) if task.warm else inf):
        while waiting and not budget.interruption and fit.noise.max() > 100 * FLOOR:
            now, began, spent = waiting.pop(0), budget.seconds, len(budget.trace)
            if _is_spent(now, wins, losses):
                continue
            budget.untried = now.title
            found = now.propose(fit)
            if found and found is not fit and _takes_over(now, found, fit, began):
                fit, waiting = found, _alternatives(found)
                wins.append(now)
            elif len(budget.trace) > spent:
                losses.append(now)
                if not found or found is fit:
                    budget.note(now.title, None, began, kept=False)
        budget.untried = waiting[0].title if waiting and budget.interruption else None
    return fit.finished()


def _is_spent(kind: Alternative, wins: list[Alternative], losses: list[Alternative]) -> bool:
    """One that evidence cannot judge always wins, even if a removal then undoes it each time."""
    endless = not kind.comparable and kind.rank > Rank.REMOVAL
    if endless and wins.count(kind) == 2 * kind.tries:
        return True
    return wins[-kind.tries :] == [kind] * kind.tries or losses.count(kind) == kind.tries


def smoother_than(fit: Fit) -> Fit | None:
    """One that may take the place of a fit that holds a ghost."""
    if not fit.may_give_way or fit.task.budget.stop_reason:
        return None
    return found if (found := SMOOTHEST.beside(fit)).converged else None


def background_for(fit: Fit) -> Fit:
    """The fit in whose residual targets are sought."""
    sought = fit.task.options["false_alarm_rate"] is not None
    return SMOOTHEST.beside(fit) if sought and not fit.keeps_targets_out else fit


def _alternatives(fit: Fit) -> list[Alternative]:
    agile = fit.records.model.is_agile
    kinds = [
        kind
        for kind in IMPAIRMENTS
        if fit.task.learns(kind.name) and not (agile and kind.needs_one_waveform)
    ]
    found = [*(each for kind in kinds for each in kind.alternatives), *_TIDYING]
    return sorted(found, key=lambda alternative: alternative.rank)


def _without_leftovers(fit: Fit) -> Fit | None:
    """Without corrections that have shrunk to nothing, as when a fault has gone."""
    found = fit.impairments
    for impairment in IMPAIRMENTS:
        found = impairment.without_leftovers(found, _NEXT_TO_NOTHING)
    return None if found is fit.impairments else fit.under(found, REFINEMENT)


_TIDYING = (
    Alternative("interference fitted anew", Rank.REMOVAL, lambda fit: fit.cleaner(), False, 4),
    Alternative("without a fault that has gone", Rank.LEFTOVERS, _without_leftovers),
)


def _takes_over(kind: Alternative, alternative: Fit, fit: Fit, began: float) -> bool:
    gain = _gain(alternative, fit) if kind.comparable else None
    simpler = alternative.impairments.cost < fit.impairments.cost
    return accepted(fit.task.budget, kind.title, began, gain, fit.margin, simpler=simpler)


def _gain(alternative: Fit, fit: Fit) -> float | None:
    """In penalised evidence. Whitening drops samples, so it is compared for each sample."""
    # A guarded stopband gives up its evidence on purpose.
    guarded = alternative.impairments.noise.guarded and not fit.impairments.noise.guarded
    if guarded or alternative.score is None or fit.score is None:
        return None
    return (
        alternative.score * fit.records.samples.size / alternative.records.samples.size - fit.score
    )
