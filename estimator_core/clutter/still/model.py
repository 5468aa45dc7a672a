"""When a dwell is taken for a still scene."""

import numpy as np
from scipy import fft, ndimage

from ...conditioning import outliers
from ...conditioning.found import Impairments
from ...detection.aperture import aperture_for
from ...detection.points import PointModel
from ...detection.witness import Image, Witness
from ...inference import screening
from ...inference.fit import Fit
from ...inference.learned import LearnedState
from ...inference.model import ClutterModel
from ...inference.records import Records
from ...inference.task import Task
from ...numerics.arrays import Array, all_zero, power, row_energy
from ...options import pulse_model_of
from ...signals.array import Antennas
from ...signals.kinds import SWEPT
from ..map import pretests
from ..map.ridge_search import find_ridge
from .fit import StillFit

_FEWEST_PULSES = 4  # a mover then has a Doppler that the canceller leaves
_PARTS = 8  # of the record, and of the band
_STANDARD_ERRORS = 5.0
_SLIGHT = 0.01  # of the echoes' power; the channel may lack as much that fluctuates
_OF_THE_NOISE = 0.25  # as much stands over a curve that is steep, at its ends
_SPREAD = 10.0  # times the noise; a median of a dozen cells stays under it, even for 8 pulses
_SIDELOBES = 3e-3  # of a mover's peak, as an imperfect waveform spreads along its Doppler filter
_STEP = 8  # cells between the ranges that are looked at, each through a window of 25
_SAME_NOISE = 1.3  # times the last frame's; a walker's own echoes move it by less


class StillModel(ClutterModel):
    """For a fixed radar that seeks targets, unless it faces weather, the sea or swaying trees."""

    name = StillFit.name

    def suits(self, task: Task) -> bool:
        options = task.options
        asked = options["false_alarm_rate"] is not None and pulse_model_of(options) == "auto"
        if not asked or len(task.live.pulses) < _FEWEST_PULSES or all_zero(task.received):
            return False
        if task.is_agile or task.hops:
            return False  # it takes the plain mean of the pulses for the scene's echo
        if options["signal"] in SWEPT:
            return True
        return not (_fluctuates(task.received[0]) or _fills_ranges(*[_first_image(task)] * 2))

    def fit(self, task: Task, start: Impairments, last: LearnedState | None) -> Fit | None:
        plain = screening.afresh(task, start)
        records = _without_bursts(task, screening.screened(task, plain, new_tones=False))
        return _if_still(_with_cut_echoes(records), last, "a still scene")

    def follow(self, task: Task, last: LearnedState) -> Fit | None:
        if last.vetted is None or not self.suits(task):
            return None
        found = screening.as_before(task, last.vetted.impairments, excised=last.excised)
        records = _without_bursts(task, found)
        if (fit := _if_still(records, last, "the last frame's still scene")) is None:
            return None
        drift = np.abs(np.log(fit.stated_noise / last.vetted.noise)).max()
        fit.confirmed = drift < np.log(_SAME_NOISE) and not (last.excised or fit.may_hold_bursts)
        return fit


def _if_still(records: Records, last: LearnedState | None, title: str) -> StillFit | None:
    budget = records.task.budget
    began, fit = budget.seconds, StillFit(records, last.clutter[StillFit.name] if last else None)
    kept = not (fit.search.is_crowded or _leaves_clutter(fit))
    budget.note(title, None, began, kept=kept)
    if kept:
        fit.record()
    return fit if kept else None


def _without_bursts(task: Task, found: Impairments) -> Records:
    """Beside the still echoes they may not show, and they would pass for clutter that moves."""
    moving = task.received - task.received.mean(1, keepdims=True)
    length = task.inputs.model.effective_length
    if task.learns("bursts") and (hit := outliers.bursts(moving, length)) is not None:
        found = screening.blanked(task, found, found.interference.with_excised(hit))
    return Records(task, found)


def _with_cut_echoes(records: Records) -> Records:
    window, samples = records.task.options["window"], records.samples
    if window == "truncated" or not records.task.learns("cut_echoes"):
        return records
    mean, noise = samples.mean(1, keepdims=True), np.var(samples, 1).mean(1) / samples.shape[1]
    mean = mean - mean.mean(2, keepdims=True)  # an offset is no echo
    ends = (mean, mean[..., ::-1])[: 1 + (window == "full")]
    cut = any(pretests.starts_abruptly(end, noise + 1e-30, records.model.length) for end in ends)
    return records.but(cut_echoes=True) if cut else records


def _uneven(levels: Array, looks: float) -> float:
    """The mean of what stands above the quietest of some levels, beyond chance."""
    chance = 1 + 2 * _STANDARD_ERRORS * looks**-0.5
    return float(np.maximum(levels - chance * levels.min(), 0).mean())


def _moving(records: Array) -> Array:
    """(K, P) records less their mean, over their RMS."""
    return np.asarray(
        (records - records.mean(0)) / (power(records).mean() ** 0.5 or 1), np.complex64
    )


def _fluctuates(records: Array) -> bool:
    """Whether even the quietest Dopplers of (K, P) records hold echoes.

    Those fill neither the record nor the band as evenly as noise does.
    """
    count, width = len(records), records.shape[1] // _PARTS
    if not width:
        return True
    taper = np.hanning(count + 2)[1:-1, None]
    moving = _moving(records)
    dopplers = fft.fft(moving * (taper / np.linalg.norm(taper)).astype(np.float32), axis=0)
    quiet = dopplers[np.argsort(row_energy(dopplers))[: max(count // 4, 1)]]
    sides = (quiet, fft.fft(quiet, norm="ortho"))
    levels = [
        power(side[:, : _PARTS * width]).reshape(-1, _PARTS, width).mean((0, 2)) for side in sides
    ]
    excess = max(_uneven(each, len(quiet) * width / 2) for each in levels)
    return excess > _SLIGHT


def _leaves_clutter(fit: StillFit) -> bool:
    """Whether much fluctuates at a few ranges, or something that moves fills many."""
    search, noise, swept = fit.search, fit.over_range, fit.task.options["signal"] in SWEPT
    floor = noise.curve if swept else noise.curve.min()
    excess = np.maximum(noise.level - floor * (1 + 2 * _STANDARD_ERRORS * noise.looks**-0.5), 0)
    # Under a jammer, only the receivers' covariance shows clutter.
    jammable = not swept and len(fit.noise) > 1
    much = max(_SLIGHT, _OF_THE_NOISE * noise.curve.mean())
    if excess.mean() > much or (jammable and pretests.coloured_in_doppler(fit.left_whole)):
        return True
    if not _fills_ranges(search.image, search.first_image):
        return False
    if not swept:
        return True
    # Indoors, each mover's echo comes back from every wall. Only a ridge is then worth a map.
    records, timing = fit.records, fit.task.timing
    white = records.white(fit.noise)
    return bool(find_ridge(records.model, white, timing, search.antennas, fit.noise.min()))


def _first_image(task: Task) -> Image:
    """Of one receiver's records as they came."""
    records, places = task.received[0], task.places[:, :1]
    model = task.inputs.model.weighted(None, row_energy(task.inputs.model.waveforms).max() ** -0.5)
    aperture = aperture_for(model, task.timing, task.timing.length)
    witness = Witness(PointModel(aperture, Antennas(places, np.ones(1), np.eye(1))))
    pulses = model.spectra_of(_moving(records)[:, None], np.complex64, "ortho")
    return witness.image(witness.profiles(pulses))


def _fills_ranges(image: Image, with_movers: Image) -> bool:
    """Whether some Doppler filter is loud over many ranges, and not from a mover's sidelobes."""
    rows = np.arange(0, len(image.values), 2)
    bins = np.arange(0, image.values.shape[1], round(_STEP * image.witness.cell))
    own = ndimage.maximum_filter1d(with_movers.values.max(1), 3, mode="wrap")[rows, None]
    due = _SPREAD * image.noise[bins] + _SIDELOBES * own
    return bool(np.any(image.along_range(rows[:, None], bins) > due))
