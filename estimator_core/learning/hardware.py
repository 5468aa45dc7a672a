"""Learns how the records depart from the paper's model.

Each mechanism looks at what the present fit leaves. If that calls for it, it fits a rival, which
takes over if its penalised evidence is clearly higher. Clean records pay only for the looks.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..disturbance.impairments import Impairments, Mechanism
from ..disturbance.levels import FLOOR
from ..disturbance.replica import Replica
from ..numerics.arrays import power, row_energy
from ..options import learns
from . import calibration, noise_models, removal
from .misfit import Misfit
from .trial import LEAST_ITERATIONS, Divert, Seed, Task, Trial

SHORTEST_RECORD = 48  # samples; in fewer, a misfit cannot be told from chance
_CLEAR_GAIN_NATS = 10.0  # rough fits of one model differ by a few nats
_CLEAR_GAIN_PER_SAMPLE = 5e-3  # a smaller gain is worth under 0.02 dB of noise
# The first fit is then paused for a look. Nineteen in twenty clean scenes have ended before.
_FIRST_ITERATIONS, _FIRST_SECONDS = 50, 0.5
# A warm frame starts from an earlier search, so its own ends after this many times the work of its
# first fit, or these seconds. Without that an echosounder's second ping took 100 s, the first 7.
_WARM_SEARCH, _WARM_SECONDS = 1.0, 2.0
_NEXT_TO_NOTHING = 1e-4  # relative power of a correction that is worth trying without
_MOST_IMBALANCE = 0.3  # no receiver is this bad; the samples are real, or I and Q are swapped
_BALANCE_STEPS = 3  # each leaves about the square of the error before it


def _with_cut_echoes(trial: Trial, misfit: Misfit) -> Trial | None:
    window = trial.task.options["window"]
    if window == "truncated" or trial.impairments.cut_echoes:
        return None
    if misfit.at_edges[: 1 if window == "causal" else 2].max() < 1:
        return None
    return trial.but(cut_echoes=True).run(trial.restart, rough=True)


def _balanced(trial: Trial, misfit: Misfit) -> Trial | None:
    """β maximises the likelihood of y - β conj(y), Jacobian included."""
    if trial.conditioning.rotation is not None or misfit.in_balance < 1:  # each on its own only
        return None
    for step in range(_BALANCE_STEPS):
        mirror, before = trial.cleaned.conj(), trial.impairments.imbalance
        seen = np.sum(trial.cleaned * misfit.solved, (1, 2))
        room = np.sum(trial.cleaned * trial.precision(mirror), (1, 2)).real + mirror[0].size
        imbalance = seen / room + (0 if before is None else before)
        if np.abs(imbalance).max() > _MOST_IMBALANCE:
            return None
        trial = trial.but(imbalance=imbalance).run(
            trial.seed if step else trial.restart, rough=True
        )
        misfit = Misfit(trial)
        if trial.task.exhausted or misfit.in_balance < 0.25:
            break
    return trial


def _without_leftovers(trial: Trial, _: Misfit) -> Trial | None:
    """Without corrections that have shrunk to nothing, as when a fault has gone."""
    found, changes = trial.impairments, dict[str, object]()
    error = (
        power(found.replica.waveforms - found.replica.nominal).sum()
        / power(found.replica.nominal).sum()
    )
    if not found.replica.is_nominal and error < _NEXT_TO_NOTHING:
        changes["replica"] = Replica(found.replica.nominal)
    if found.imbalance is not None and power(found.imbalance).max() < _NEXT_TO_NOTHING:
        changes["imbalance"] = None
    return trial.but(**changes).run(trial.seed, rough=True) if changes else None


class _Rival(NamedTuple):
    mechanism: Mechanism
    fit: Callable[[Trial, Misfit], Trial | None]
    comparable: bool = True  # false if it changes the records, so that evidence cannot judge it
    tries: int = 2  # wins in a row, or fits in vain


# Specific causes come before general ones, which would otherwise absorb them.
_RIVALS = (
    _Rival("bursts", removal.plain_bursts, comparable=False),
    _Rival("jammer", noise_models.jammed),
    _Rival("all", removal.cleaner, comparable=False, tries=4),
    _Rival("replica", calibration.with_carrier_offset),
    _Rival("imbalance", _balanced),
    _Rival("colour", noise_models.coloured_where_quiet, comparable=False),
    _Rival("bursts", noise_models.spiky),
    _Rival("distortion", noise_models.distorted),
    _Rival("cut_echoes", _with_cut_echoes),
    _Rival("replica", calibration.with_ripple),
    _Rival("tones", removal.faint_tones, comparable=False),
    _Rival("bursts", removal.faint_bursts, comparable=False),
    _Rival("bursts", noise_models.locally_noisy),
    _Rival("colour", noise_models.coloured_in_residual, comparable=False),
    _Rival("all", _without_leftovers),
)


def _wins(rival: Trial, trial: Trial) -> bool:
    if rival.score is None or trial.score is None:
        return True  # only the residual can speak, and it called for this
    simpler = rival.impairments.cost < trial.impairments.cost
    clear = max(_CLEAR_GAIN_NATS, _CLEAR_GAIN_PER_SAMPLE * trial.cleaned.size)
    return rival.score > trial.score + (-clear if simpler else clear)


def _improved(trial: Trial) -> tuple[Trial, Misfit]:
    if trial.task.warm:
        trial.task.monitor.limit_search(_WARM_SEARCH, _WARM_SECONDS)
    misfit = Misfit(trial)
    rivals = [rival for rival in _RIVALS if learns(trial.task.options, rival.mechanism)]
    trace, losses = trial.task.monitor.trace, list[_Rival]()
    waiting, streak, winner = list(rivals), 0, None
    while waiting and not trial.task.exhausted and trial.fit.state.noise.max() > 100 * FLOOR:
        rival = waiting.pop(0)
        if (rival is winner and streak == rival.tries) or losses.count(rival) == rival.tries:
            continue
        spent = len(trace)
        found = rival.fit(trial, misfit)
        if found and found is not trial and (not rival.comparable or _wins(found, trial)):
            trial = found
            streak, winner = streak + 1 if rival is winner else 1, rival
            misfit, waiting = Misfit(trial), list(rivals)
        elif len(trace) > spent:
            losses.append(rival)
    return trial, misfit


def _examined(task: Task) -> bool:
    long_enough = task.received.shape[2] >= SHORTEST_RECORD
    return long_enough and learns(task.options, "all") and bool(row_energy(task.received).any())


def _screened(task: Task, start: Impairments) -> Trial:
    trial = Trial(task, start)
    if not _examined(task):
        return trial
    found = removal.screened(task, start, trial.plain_model.effective_length)
    return Trial(task, found) if found.interference or start.interference else trial


def roughly(task: Task, start: Impairments, seed: Seed | None) -> tuple[Trial, Misfit]:
    """The best account of the records, loosely fitted with one prior."""
    trial = _screened(task, start).run(seed, rough=True)
    return _improved(trial) if _examined(task) else (trial, Misfit(trial))


def begin(task: Task, start: Impairments, seed: Seed | None, divert: Divert | None = None) -> Trial:
    """The first fit, which is paused if it takes long."""
    trial = _screened(task, start)
    if not _examined(task):
        task.monitor.allow(task.options["max_iterations"])
        return trial.run(seed, divert=divert)
    task.monitor.allow(_FIRST_ITERATIONS, _FIRST_SECONDS, LEAST_ITERATIONS)
    rough = bool(trial.impairments.interference)
    return trial.run(seed, rough=rough, iterations=removal.SHORT_ITERATIONS, divert=divert)


def complete(first: Trial) -> tuple[Trial, Misfit]:
    """The best account of the records, fully fitted, and what it leaves."""
    monitor, options = first.task.monitor, first.task.options
    if not _examined(first.task):
        return first, Misfit(first)
    finished = not (monitor.halted or first.impairments.interference)
    trial, misfit = _improved(first)
    if (trial is first and finished) or monitor.stop_reason:
        return trial, misfit
    if trial is first and not first.impairments.interference:
        monitor.allow(options["max_iterations"])
        return trial.resume(), Misfit(trial)
    # Interference is judged by the fit, so that is done again once the best prior is known.
    for _ in range(1 + bool(trial.impairments.interference)):
        seed = trial.seed and replace(trial.seed, pulses=None)  # a basis may have learned ghosts
        trial = removal.updated(trial, removal.released(trial))
        monitor.allow(options["max_iterations"])
        if trial.run(seed).task.exhausted:
            break
    return trial, Misfit(trial)
