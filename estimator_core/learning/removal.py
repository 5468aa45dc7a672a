"""Takes tones and spoiled samples out of the records, in turns with the fit of the clutter."""

from dataclasses import replace

import numpy as np

from ..disturbance import outliers, tones
from ..disturbance.impairments import Impairments
from ..disturbance.interference import Interference
from ..numerics import blas
from ..numerics.arrays import TINY, Array, inner, power, some
from ..options import learns
from ..solvers import conjugate_gradients
from .misfit import ROWS, Misfit
from .trial import REMOVAL_STEPS, Seed, Task, Trial

_SETTLED = 1e-3  # leftovers of this share of the noise's energy change nothing
_MOST_BURSTS = 0.1  # of the samples; more is a misfit of another kind
_SOUND = 8.0  # times the noise; predicting a sample adds about as much error as its own
_CLEAR_TONE = 3.0  # in each record; noise alone would give 1
SHORT_ITERATIONS = 6  # a fit to records that still hold interference only has to find strong echoes
_CG_TOLERANCE = 1e-3  # error energy, over the noise's, in each value removed


def _rows(records: Array) -> Array:
    return some(records.reshape(-1, records.shape[2]), 2 * ROWS)


def screened(
    task: Task, start: Impairments, pulse_samples: float, *, new_tones: bool = True
) -> Impairments:
    """`start`, less the interference that shows without a fit, and would make one slow."""
    received, options = start.balanced(task.received), task.options
    rails = outliers.clipped(task.received) if learns(options, "clipping") else None
    empty = outliers.gaps(task.received) if learns(options, "missing") else None
    bursts = outliers.bursts(received, pulse_samples) if learns(options, "bursts") else None
    found = Interference(start.interference.frequencies).with_spoiled(bursts, empty)
    quiet = received if found.spoiled is None else received * ~found.spoiled
    if new_tones and learns(options, "tones"):
        lines = tones.find(_rows(quiet), start.replica.waveforms, with_echoes=True)
        known = [f for f in start.interference.frequencies if not near(f, lines, received.shape[2])]
        found = replace(found, frequencies=np.array([*lines, *known]))
    if not found and rails is None:
        return replace(start, interference=found)
    # A clipped sample's own value is a better first guess than zero.
    return replace(blanked(task, start, found), interference=found.with_spoiled(rails))


def blanked(task: Task, start: Impairments, found: Interference) -> Impairments:
    """With the tones' least-squares fit taken out, and the spoiled samples set to zero."""
    if not found:
        return replace(start, interference=found, removed=None)
    received = start.balanced(task.received)
    removed = found.tones_in(received)
    if found.spoiled is not None:
        removed[found.spoiled] = received[found.spoiled]
    return replace(start, interference=found, removed=removed)


def near(frequency: float, others: list[float], samples: int) -> bool:
    return any(abs((frequency - other + 0.5) % 1 - 0.5) * samples < 1 for other in others)


def _tone_content(trial: Trial, frequencies: Array, solved: Array) -> Array:
    """Every record has the same tones, so one small system serves each part of the dwell."""
    conditioning, lines = trial.conditioning, tones.phasors(frequencies, solved.shape[2])
    seen = blas.product(lines.conj(), solved.reshape(-1, solved.shape[2]).T).T
    amounts = trial.covariance.amounts(
        replace(conditioning, rotation=None).apply(lines),
        conditioning.rotate(seen.reshape(*solved.shape[:2], -1)),
    )
    amounts = conditioning.unrotate(amounts).reshape(seen.shape) * trial.record_power
    return blas.product(lines.T, amounts.T).T.reshape(solved.shape)


def content(trial: Trial, subspace: Interference, solved: Array) -> Array:
    """Z(ZᴴC⁻¹Z)⁻¹Zᴴ of a dwell's C⁻¹y: the interference still in that dwell."""
    shape = solved.shape
    if subspace.spoiled is None and trial.covariance.is_exact:
        return _tone_content(trial, subspace.frequencies, solved)
    target = subspace.adjoint(solved)[None]
    conditioning, rng = trial.conditioning, np.random.default_rng(0)
    probe = subspace.forward(np.exp(2j * np.pi * rng.random(target.shape[1])), shape)
    typical = max(inner(probe, trial.precision(probe)) / target.size, TINY)
    scale = np.full(target.shape[1], 1 / typical)
    if conditioning.profile is not None and subspace.spoiled is not None:
        along = np.broadcast_to(conditioning.profile, shape)[subspace.spoiled]
        scale[-len(along) :] = along * np.mean(1 / along) / typical
    found, _, _ = conjugate_gradients.solve(
        lambda rows: subspace.adjoint(trial.precision(subspace.forward(rows[0], shape)))[None],
        lambda rows: rows * scale,
        target,
        np.zeros_like(target),
        error_energy=_CG_TOLERANCE * target.size,
        max_steps=REMOVAL_STEPS,
        poll=trial.task.poll,
    )
    # Where C⁻¹ is itself only iterated, the step can overshoot, and then more in every turn.
    step = subspace.forward(found[0], shape)
    best = inner(step, solved) / max(inner(step, trial.precision(step)), TINY)
    return step * min(max(best, 0), 1)


def _retuned(trial: Trial, misfit: Misfit) -> Impairments:
    """With each tone's frequency found again now that the echoes are known, or the tone dropped."""
    impairments, samples = trial.impairments, trial.cleaned.shape[2]
    subspace, removed = impairments.interference, impairments.removed
    if removed is None or not len(subspace.frequencies):
        return impairments
    amplitudes, kept = subspace.amplitudes(removed), []
    for frequency, amplitude in zip(
        subspace.frequencies, amplitudes.transpose(2, 0, 1), strict=True
    ):
        tone = amplitude[..., None] * tones.phasors(np.array([frequency]), samples) * samples**0.5
        solved = trial.precision(tone)
        if inner(tone, solved) > _CLEAR_TONE * amplitude.size:
            kept.append(
                tones.refine(_rows(solved + misfit.solved), frequency) if frequency else 0.0
            )
    retuned = replace(subspace, frequencies=np.array(kept))
    moved = retuned.tones_in(removed)
    if subspace.spoiled is not None:
        moved[subspace.spoiled] = removed[subspace.spoiled]
    return replace(impairments, interference=retuned, removed=moved if retuned else None)


def released(trial: Trial) -> Impairments:
    """Without the spoiled samples that agree with the fit after all."""
    impairments = trial.impairments
    subspace, removed = impairments.interference, impairments.removed
    if subspace.spoiled is None or removed is None:
        return impairments
    lines, profile = subspace.tones_in(removed), impairments.profile
    noise = trial.noise.min() * (1 if profile is None else profile)
    sound = subspace.spoiled & (power(removed - lines) < _SOUND * noise)
    fewer = Interference(subspace.frequencies).with_spoiled(subspace.spoiled & ~sound)
    return replace(
        impairments, interference=fewer, removed=np.where(sound, lines, removed) if fewer else None
    )


def cleaner(trial: Trial, misfit: Misfit) -> Trial | None:
    """With the interference as the present fit sees it, unless that changes next to nothing."""
    if not trial.impairments.interference:
        return None
    rival = updated(trial, _retuned(trial, misfit))
    change = rival.cleaned - trial.cleaned
    same = len({len(t.impairments.interference.frequencies) for t in (trial, rival)}) == 1
    if same and inner(change, trial.precision(change)) < _SETTLED * change.size:
        return None
    return rival.run(trial.seed, rough=True)


def updated(trial: Trial, impairments: Impairments) -> Trial:
    """One that is yet to run, with the interference of `impairments` as this fit sees it."""
    if not impairments.interference:
        return Trial(trial.task, impairments)
    records = impairments.clean(trial.task.received)
    more = content(trial, impairments.interference, trial.precision(records))
    return Trial(
        trial.task,
        replace(
            impairments, removed=more if impairments.removed is None else impairments.removed + more
        ),
    )


def under_known_clutter(trial: Trial, seed: Seed, *, spoiled: bool) -> Trial | None:
    """One that is yet to run, with this frame's interference out; None if a tone has gone.

    An earlier frame gave the clutter's variances and the tones, and had `spoiled` samples or not.
    """
    start = trial.impairments
    if spoiled:
        length = trial.plain_model.effective_length
        start = screened(trial.task, start, length, new_tones=False)
    elif start.interference:
        start = replace(
            start, removed=start.interference.tones_in(start.balanced(trial.task.received))
        )
    if not start.interference:
        return trial
    rough = Trial(trial.task, start)
    rough.assume(seed)
    trial = updated(rough, start)
    if start.interference.spoiled is not None:
        trial.assume(seed)
        trial = updated(trial, released(trial))
    return trial if _tones_stand_out(rough, trial.impairments) else None


def _tones_stand_out(trial: Trial, found: Impairments) -> bool:
    if found.removed is None or not len(frequencies := found.interference.frequencies):
        return True
    samples, conditioning = found.removed.shape[2], trial.conditioning
    lines = replace(conditioning, rotation=None).apply(tones.phasors(frequencies, samples))
    amounts = conditioning.rotate(found.interference.amplitudes(found.removed)) * samples**0.5
    heights = trial.covariance.heights(lines, amounts) / trial.record_power
    return bool(np.all(heights > _CLEAR_TONE))


def _with(trial: Trial, interference: Interference) -> Trial:
    changed = updated(trial, replace(trial.impairments, interference=interference))
    return changed.run(trial.seed, rough=True)


def _with_bursts(
    trial: Trial, hit: Array | None, relative: Array, *, absorbed: bool = False
) -> Trial | None:
    """`hit` and `relative`, its power over the noise, are along the conditioned records."""
    if hit is None:
        return None
    before, order = trial.impairments.interference, trial.conditioning.order
    if trial.problem.distorted is not None:
        hit = hit & (trial.problem.distorted < 0.5)  # distortion is not Gaussian
    if trial.conditioning.rotation is not None:
        hit = np.broadcast_to(hit.any(0), hit.shape)
    if before.spoiled is not None:
        hit = hit & ~before.spoiled[..., order:]
    if (
        relative[hit].sum() < max(_SETTLED * hit.size, _SOUND * hit.sum() / 4)
        or hit.mean() > _MOST_BURSTS
    ):
        return None
    hit = np.pad(hit, ((0, 0), (0, 0), (order, 0)))
    if not absorbed:
        return _with(trial, before.with_spoiled(hit))
    # This fit would only predict the bursts again, so they are blanked and it starts afresh.
    wider = before.with_spoiled(hit)
    removed = trial.impairments.balanced(trial.task.received) - np.where(
        hit if before.spoiled is None else hit | before.spoiled, 0, trial.cleaned
    )
    return trial.but(interference=wider, removed=removed).run(
        rough=True, iterations=SHORT_ITERATIONS
    )


def plain_bursts(trial: Trial, misfit: Misfit) -> Trial | None:
    """Those that stand far out, however poor the fit is otherwise."""
    length, samples = misfit.model.effective_length, trial.problem.samples
    # Once a jammer is nulled, the records themselves may show bursts that the fit has absorbed.
    if trial.conditioning.rotation is not None:
        relative = power(samples) / trial.fit.state.noise[:, None, None]
        if found := _with_bursts(trial, outliers.bursts(samples, length), relative, absorbed=True):
            return found
    if misfit.in_some_records < 1:
        return None
    return _with_bursts(trial, outliers.bursts(misfit.left, length), misfit.left_power)


def faint_bursts(trial: Trial, misfit: Misfit) -> Trial | None:
    if misfit.in_some_records < 1:
        return None
    # Against the other pulses too, so that what they all share is left to the noise profile.
    usual = np.median(misfit.left_power, 1, keepdims=True) if trial.problem.pulses > 2 else 0
    return _with_bursts(
        trial, outliers.excess(misfit.left_power / np.maximum(usual, 1), 1), misfit.left_power
    )


def faint_tones(trial: Trial, misfit: Misfit) -> Trial | None:
    before, weigh = trial.impairments.interference, trial.problem.model.weigh
    known, samples = list(before.frequencies), trial.cleaned.shape[2]
    lines = tones.find(weigh(_rows(misfit.glance)), weigh(misfit.drawn_left), with_echoes=False)
    new = [f for f in lines if not near(f, known, samples)][: tones.MOST_TONES - len(known)]
    return _with(trial, replace(before, frequencies=np.array([*known, *new]))) if new else None
