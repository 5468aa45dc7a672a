"""Where an estimate starts: from what the caller gave, and from an earlier frame."""

from dataclasses import dataclass, replace

import numpy as np

from . import handover
from .clutter.map.fit import MapState
from .disturbance import distortion, jamming, response
from .disturbance.impairments import Impairments
from .disturbance.interference import Interference
from .disturbance.replica import Replica
from .inputs import Inputs, Live
from .learning.mapping import PROBE_FRAMES, Carried
from .learning.memory import Memory
from .learning.noise_models import envelope_of
from .learning.stages import Vetted
from .learning.trial import Seed, Task
from .model.windows import with_cut_echoes
from .numerics.arrays import Array, all_zero
from .options import learns
from .priors.angle_doppler import Terrain
from .priors.tying import JOINT_METHODS
from .radar.cell_map import CellMap
from .result import Result, WarmStart



@dataclass(frozen=True)
class Start:
    impairments: Impairments
    seed: Seed | None = None
    warnings: tuple[str, ...] = ()
    is_warm: bool = False
    memory: Memory | None = None
    vetted: Vetted | None = None
    frames: float = 0.0  # that the earlier estimate rests on, less what is forgotten by now


def plan(inputs: Inputs, live: Live, task: Task, earlier: Result | WarmStart | None) -> Start:
    noise, model = inputs.noise, inputs.model
    if noise.level is not None and len(noise.level) > 1:
        noise = replace(noise, level=noise.level[live.receivers])
    if learns(task.options, "colour") and task.options["receiver_filter"] is None:
        noise = response.guard_stopband(noise, model.waveforms, task.received)
    plain = Impairments(noise, Replica(inputs.waveforms))
    shape = (model.transmitters, len(inputs.received), model.range_bins)
    if earlier is None:
        return Start(plain)
    if earlier.prior_variance.shape != shape or not np.array_equal(earlier.delays, model.delays):
        warning = (
            f"Started cold: the earlier estimate has {earlier.prior_variance.shape} "
            f"transmitters, receivers and bins from delay {earlier.delays[0]}, and this one "
            f"{shape} from delay {model.delays[0]}."
        )
        return Start(plain, warnings=(warning,))
    if all_zero(task.received):
        return Start(plain, is_warm=True)
    return _carried_over(plain, inputs, live, task, earlier)


def _replica(nominal: Array, earlier: Result | WarmStart) -> Replica:
    """A carrier offset belongs to the radio, but a ripple may belong to the waveform."""
    offset, sent = earlier.carrier_offset or 0.0, earlier.calibrated_waveforms
    if sent is None or earlier.waveforms is None or not np.array_equal(earlier.waveforms, nominal):
        return Replica(nominal, offset)
    return Replica.through(nominal, sent, offset)


def _carried_over(
    start: Impairments, inputs: Inputs, live: Live, task: Task, earlier: Result | WarmStart
) -> Start:
    options, model = task.options, inputs.model
    variance, first_delay = earlier.prior_variance, model.first_delay
    noise = earlier.receiver_noise_variance[live.receivers]
    kept = 1 - 1 / options["memory_frames"]
    frames = earlier.frames_remembered or 1
    frames = kept * (min(frames, options["memory_frames"]) if frames >= 1 else 1)
    if learns(options, "replica"):
        start = replace(start, replica=_replica(inputs.waveforms, earlier))
    if learns(options, "tones") and earlier.tone_frequencies is not None:
        start = replace(start, interference=Interference(earlier.tone_frequencies))
    if learns(options, "imbalance") and earlier.iq_imbalance is not None:
        start = replace(start, imbalance=earlier.iq_imbalance[live.receivers])
    if learns(options, "jammer") and (
        earlier.jammer_covariance is not None or start.noise.level is None
    ):
        total = np.diag(noise + 0j)
        if earlier.jammer_covariance is not None:
            total += earlier.jammer_covariance[np.ix_(live.receivers, live.receivers)]
        start = replace(start, channels=jamming.channels(total))
        if start.channels and (rotation := start.channels.rotation) is not None:
            noise = np.einsum("ia,ij,ja->a", rotation.conj(), total, rotation).real
    cut = earlier.cut_echo_power
    whole_bins = model.samples + model.length - 1
    if (
        learns(options, "cut_echoes")
        and cut is not None
        and cut.shape[2] + model.range_bins == whole_bins
    ):
        start = replace(start, cut_echoes=True)
        variance, first_delay = (
            with_cut_echoes(variance, cut, first_delay, model.length),
            1 - model.length,
        )
    if learns(options, "distortion") and earlier.distortion and noise.min() > 0:
        envelope = envelope_of(task, start)
        profile = distortion.profile(envelope, noise.min(), earlier.distortion)
        start = replace(
            start,
            distortion_profile=profile,
            least_noise=distortion.least_noise(envelope),
            distortion=earlier.distortion,
        )
    joint = earlier.method in JOINT_METHODS
    seed = Seed(
        variance[:, live.receivers], first_delay, noise, joint, earlier.group_length, inherited=True
    )
    memory = None
    if (
        kept
        and earlier.memory is not None
        and earlier.memory.shape == (3, *earlier.prior_variance.shape)
    ):
        statistics = np.maximum(earlier.memory[:, :, live.receivers], 0.0)
        statistics[0] *= kept
        memory = Memory(statistics, model.first_delay, frames)
    return Start(
        start, seed, (), True, memory, handover.vetted(start, inputs, live, earlier, frames), frames
    )


def carried_map(
    earlier: Result | WarmStart | None, start: Start, live: Live, places: Array
) -> Carried | None:
    """An earlier frame's map, if it is of the same receivers and of a dwell like this one."""
    if earlier is None or start.seed is None or (cells := CellMap.of(earlier, places)) is None:
        return None
    dopplers, count, _ = cells.variance.shape
    fits = live.shape[1] < dopplers <= 3 * live.shape[1] + 16 and count <= places.size
    if not (fits and np.array_equal(cells.alive, live.receivers) and start.seed.noise.min() > 0):
        return None
    gains = cells.gains[live.receivers]
    age, calibration = PROBE_FRAMES, None
    same = earlier.waveforms is not None and np.array_equal(
        earlier.waveforms, start.impairments.replica.nominal
    )
    if earlier.map_calibration is not None and same and start.vetted:
        age = int(earlier.map_calibration[0])
        calibration = earlier.map_calibration[1:] if age + 1 < PROBE_FRAMES else None
    state = MapState(
        cells.ridge, gains, start.seed.noise, cells.variance, start.frames, calibration
    )
    found = start.vetted.impairments if start.vetted else start.impairments
    return Carried(state, found, earlier.spoiled_spans is not None, cells.points, age)


def carried_terrain(
    earlier: Result | WarmStart | None, live: Live, flat: Terrain
) -> Terrain | None:
    """An earlier frame's spectra and gains, if they are on the same grids."""
    if earlier is None or earlier.receiver_gains is None:
        return None
    spectra, gains = earlier.angle_doppler_spectrum, earlier.receiver_gains[live.receivers]
    if spectra is None or spectra.shape != flat.spectra.shape:
        return None
    steering = replace(flat.steering, gains=np.where(gains == 0, 1, gains))
    return replace(flat, steering=steering, spectra=np.maximum(spectra, 0, dtype=float))
