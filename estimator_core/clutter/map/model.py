"""When a dwell gets a map, where its first pass starts, and how a warm frame follows one."""

from dataclasses import replace

import numpy as np

from ...conditioning import hops, saturation
from ...conditioning.channels import channels
from ...conditioning.found import Impairments
from ...conditioning.ripple import Replica
from ...conditioning.whitening import KnownNoise
from ...detection.points import Points
from ...inference import screening
from ...inference.fit import Fit
from ...inference.learned import LearnedState
from ...inference.model import ClutterModel
from ...inference.records import Records
from ...inference.task import Task
from ...numerics.arrays import Array, all_zero, power
from ...options import pulse_model_of
from ...result import WarmStart
from ...signals.kinds import SWEPT
from . import passes, pretests, reverberation, variances
from .cell_map import MapStart
from .fit import PROBE_FRAMES, MapFit
from .learning import LASTING_SNR, MapState
from .ridge_search import FEWEST_PULSES, find_ridge

_GAPS_SPREAD = 4.0  # times their share of the power, since they gather at a few ranges
_NOT_A_TONE = 0.2  # of the power, left once tones are out; a strong tone has a flat envelope too
# Of a warm frame against the map before it. Fading alone gives 0.5, and up to 8 % in the noise.
_SAME_SCENE, _SAME_NOISE, _OTHER_SCENE = 0.8, 0.12, 1.5


class MapModel(ClutterModel):
    """For a dwell that has a ridge, or a Doppler spectrum that changes with range."""

    name = MapFit.name

    def suits(self, task: Task) -> bool:
        if not _is_allowed(task):
            return False
        swept, enough = task.options["signal"] in SWEPT, len(task.live.pulses) >= FEWEST_PULSES
        if _is_asked_for(task) or not enough:
            return _is_asked_for(task)
        if not (swept or task.is_agile) and pretests.coloured_in_doppler(task.received):
            return True
        if not (task.is_agile or task.hops or task.taken_bands):
            return False
        noise = task.taken_bands or KnownNoise()
        plain = Impairments(noise, Replica(task.inputs.waveforms), hops=task.hops)
        records = Records(task, plain)
        return pretests.coloured_once_matched(records.model, records.samples)

    def fit(self, task: Task, start: Impairments, last: LearnedState | None) -> Fit | None:
        records, state = _first_look(task, _screened(task, start))
        # No sparse prior ties pulses together that have waveforms of their own.
        if _is_asked_for(task) or state.ridge or records.model.is_agile:
            return _noted(records, state)
        # A gap in the records spreads clutter over Doppler too, at the ranges that it touches.
        gaps = 0 if records.kept is None else _GAPS_SPREAD * np.mean(~records.kept)
        if not pretests.spectrum_changes_with_range(
            records.model, records.white(state.noise), task.timing, state.noise.min() + gaps
        ):
            return None
        # So do a few reflectors beside a mover or a tone, and the sparse prior resolves those.
        began, fit = task.budget.seconds, MapFit.learned(records, state)
        kept = reverberation.is_costly(records.model) or _is_kept(fit)
        task.budget.note("a clutter map", None, began, kept=kept)
        return fit if kept else None

    def beside(self, other: Fit) -> Fit:
        """A map under the faults that another model of the clutter has found."""
        return _noted(*_first_look(other.task, other.impairments))

    def restore(self, stored: WarmStart, task: Task, start: Impairments) -> MapStart | None:
        return MapStart.of(stored, task)

    def follow(self, task: Task, last: LearnedState) -> Fit | None:
        """One pass under the earlier map, and more if that has moved. None if the noise has."""
        own: MapStart | None = last.clutter[self.name]
        if own is None or not _is_allowed(task):
            return None
        start = last.vetted.impairments if last.vetted else last.impairments
        found = screening.as_before(task, start, excised=last.excised)
        records = Records(task, screening.focused(task, found))
        budget = task.budget
        if own.cells.variance.shape[2] != records.model.range_bins:
            return None
        if last.hopped and task.learns("hopping"):
            records = _with_hops(records.but(hops=task.hops), own, last)
        state = _carried(records, own, last)
        noise = state.noise
        with passes.learner_for(records, state) as learner:
            done = learner.step(state, _strong(own, records, noise), listing=True)
        following = replace(
            state,
            noise=done.proposed.noise,
            variance=variances.remembered(
                done.solution.posterior.variance, state.frames, done.variance
            ),
            frames=state.frames + 1,
        )
        shared = records.levels.shared
        drift = np.abs(
            np.log(shared(done.residual_energy) / shared(done.spare_samples) / noise)
        ).max()
        steady = bool(drift < _SAME_NOISE + 4 * task.received[0].size ** -0.5)
        holds = steady and done.change < _SAME_SCENE and done.at_rest
        # A map that left a misfit has bent its ridge and its array to it, and is no start.
        bent = last.vetted is not None and last.vetted.has_misfit and not holds
        if (bent or drift > np.log(_OTHER_SCENE)) and not budget.interruption:
            return None
        passes.record(records, done)
        if not (holds or budget.stop_reason):
            began, fit = budget.seconds, MapFit.learned(records, done.proposed, done)
            budget.note("a clutter map", None, began, kept=True)
            return fit
        budget.note("the last frame's map", None, 0.0, kept=True)
        fit = MapFit(
            records,
            done,
            following,
            settled=holds,
            probe_age=0 if state.calibration is None else own.probe_age + 1,
        )
        fit.confirmed = holds and last.vetted is not None
        return fit


class ReverberationModel(MapModel):
    """For reverberation, where a sparse fit would be slow or would resolve distortion."""

    def suits(self, task: Task) -> bool:
        return _is_allowed(task) and (_is_slow_for_sparse(task) or _may_be_limited(task))

    def fit(self, task: Task, start: Impairments, last: LearnedState | None) -> Fit | None:
        found = _screened(task, start)
        if not (found.limited or _is_slow_for_sparse(task)):
            return None
        began, fit = task.budget.seconds, MapFit.learned(*_first_look(task, found))
        task.budget.note("a map of reverberation", None, began, kept=(kept := _is_kept(fit)))
        return fit if kept else None


def _carried(records: Records, own: MapStart, last: LearnedState) -> MapState:
    """The last frame's state, in the units of these records."""
    cells, alive = own.cells, records.task.live.receivers
    due = own.probe_age + 1 >= PROBE_FRAMES or last.hopped
    return MapState(
        cells.ridge,
        cells.gains[alive],
        records.levels.allowed(last.noise / records.levels.unit),
        cells.variance * (1 / records.variance_unit),
        last.frames,
        own.calibration if last.same_waveforms and last.vetted and not due else None,
        cells.mismatch.of(alive),
    )


def _with_hops(records: Records, own: MapStart, last: LearnedState) -> Records:
    """This frame's, in what the earlier map leaves.

    The first solve spreads some of the interference to other pulses, which the second undoes.
    """
    for _ in range(2):
        state = _carried(records, own, last)
        with passes.learner_for(records, state) as learner:
            left = learner.left_by(state)
        records = records.but(hops=hops.measured(left, records.impairments.hops))
    return records


def _is_kept(fit: MapFit) -> bool:
    return reverberation.is_diffuse(fit) or fit.task.budget.stop_reason is not None


def _is_allowed(task: Task) -> bool:
    return pulse_model_of(task.options) in ("auto", "angle_doppler") and not all_zero(task.received)


def _is_asked_for(task: Task) -> bool:
    """Along a sweep the sparse prior resolves, and the map detects.

    In samples that are gated already, only Doppler can tell clutter from noise.
    """
    options = task.options
    detecting = options["signal"] in SWEPT and options["false_alarm_rate"] is not None
    gated = options["signal"] == "pulsed" and task.inputs.sent.size == 1
    enough = len(task.live.pulses) >= FEWEST_PULSES
    return pulse_model_of(options) == "angle_doppler" or ((detecting or gated) and enough)


def _is_slow_for_sparse(task: Task) -> bool:
    return (
        reverberation.is_costly(task.inputs.model)
        and reverberation.has_few_snapshots(task.received)
        and reverberation.needs_no_distortion(task.received)
    )


def _may_be_limited(task: Task) -> bool:
    """Along a sweep or a period, one strong echo has a flat envelope too."""
    model = task.inputs.model
    possible = task.learns("clipping") and not model.wraps
    return possible and saturation.is_limited(task.received, model.effective_length)


def _screened(task: Task, start: Impairments) -> Impairments:
    """Without the faults of an earlier frame, whose map no longer holds."""
    plain = screening.afresh(task, start)
    found = screening.screened(task, plain)
    if not _may_be_limited(task):
        return found
    level, left = (float(power(v).mean()) for v in (task.received, found.clean(task.received)))
    if left < _NOT_A_TONE * level:
        return found
    return replace(found, limited=True, least_noise=saturation.LIMITED_SHARE * level)


def _noted(records: Records, state: MapState) -> MapFit:
    budget = records.task.budget
    began, fit = budget.seconds, MapFit.learned(records, state)
    budget.note("a clutter map", None, began, kept=True)
    return fit


def _first_look(task: Task, found: Impairments) -> tuple[Records, MapState]:
    """A jammer, the noise's level, cut echoes and the ridge, from no fit at all."""
    records, timing = Records(task, screening.focused(task, found)), task.timing
    shared = pretests.noise_covariance_of(records)
    if task.learns("jammer") and not found.channels and (apart := channels(shared)):
        unit, records = records.record_power, records.but(channels=apart)
        rotation = np.eye(len(shared)) if apart.rotation is None else apart.rotation
        shared = rotation.conj().T @ shared @ rotation * (unit / records.record_power)
    noise = records.levels.allowed(shared.diagonal().real)
    if _is_cut(records, noise):
        records = records.but(cut_echoes=True)
    gains = np.ones(len(noise), complex)
    antennas = records.antennas(noise, gains)
    ridge = find_ridge(records.model, records.white(noise), timing, antennas, noise.min())
    return records, MapState(ridge, gains, noise)


def _is_cut(records: Records, noise: Array) -> bool:
    window = records.task.options["window"]
    if window == "truncated" or not records.task.learns("cut_echoes"):
        return False
    if records.conditioning.order > records.plain_model.length / 8:
        return False  # whitening has cut them itself, which its operator knows
    ends = (records.samples, records.samples[..., ::-1])[: 1 + (window == "full")]
    return any(pretests.starts_abruptly(each, noise, records.model.length) for each in ends)


def _strong(start: MapStart, records: Records, noise: Array) -> Points:
    """Those of an earlier frame's points that would mislead this one until they were found."""
    points = Points.at(start.cells.points, records.plain_model.first_delay)
    gain = records.task.places.size * records.samples.shape[1] / records.variance_unit
    return points[power(points.amplitudes) * gain > LASTING_SNR * noise.min()]
