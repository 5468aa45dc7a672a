"""The second stage of a frame that follows another: one small step from that one's spectra.

Steps that shrink as 1 / frames average the frames, as stochastic approximation does.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...clutter.angle_doppler import point_search, sidelobes, spectrum_learning
from ...clutter.angle_doppler.prior import AngleDopplerPrior
from ...numerics.arrays import Array, inner
from ...numerics.threads import one_thread
from .fitting import FALSE_POINTS, SLACK, AngleDopplerFit, Setting, record, renoised

# The update itself moves a ridge only part of the way, so a spectrum takes longer steps than a
# mean would. At 1.5 the filter lost 0.1 dB more.
_SPECTRUM_PACE = 5.0
_NEW_PATCH_RISE, _NEW_PATCH_SNR = 4.0, 10.0  # a steady bin of a ridge is seldom that far off
# Misfit for each unknown. A stationary scene gives 0.1 to 0.2, as no spectrum is exact.
_USUAL_SURPRISE = 0.3
_NEW_POINTS = 8  # and half as many again as before; more are a ridge that has moved
_NOISE_DRIFT = 0.06  # fitting spectra to their own frame takes up to 4 % of the noise


@dataclass(frozen=True, eq=False)
class SpectrumHistory:
    """What an earlier frame knew besides its spectra, in the caller's units."""

    levels: Array
    oddities: int  # its points, and its bins with a floor
    frames: float  # that it rests on, less what is forgotten by now


def _stepped(clutter: AngleDopplerPrior, fit: AngleDopplerFit, frames: float) -> AngleDopplerPrior:
    setting, net = fit.setting, point_search.with_floors(fit.setting.energy, clutter.floors)
    rows = (fit.snapshots - clutter.point_channel()) * np.sqrt(net)[:, None]
    poll, steering = setting.hypothesis.task.poll, clutter.steering
    own = spectrum_learning.step(
        clutter, rows, net, setting.guard, poll, gains=len(setting.noise) > 1
    )

    def towards(old: Array, new: Array, pace: float = 1.0) -> Array:
        return np.asarray(old + min(pace / (frames + 1), 1) * (new - old))

    clear = own.levels * net * steering.energy.mean() > _NEW_PATCH_SNR
    risen = clear & (own.levels > _NEW_PATCH_RISE * clutter.levels)
    return setting.held_at_the_ends(
        replace(
            own,
            steering=replace(steering, gains=towards(steering.gains, own.steering.gains)),
            spectra=towards(clutter.spectra, own.spectra, _SPECTRUM_PACE),
            levels=np.where(risen, own.levels, towards(clutter.levels, own.levels)),
        )
    )


@one_thread()
def follow(
    setting: Setting, clutter: AngleDopplerPrior, history: SpectrumHistory, validated: Array
) -> AngleDopplerFit | None:
    """None if the scene, or the noise against its `validated` level, has changed too much."""
    hypothesis, poll = setting.hypothesis, setting.hypothesis.task.poll
    clutter = replace(clutter, levels=history.levels / hypothesis.variance_unit, known_modes={})
    fit = AngleDopplerFit.under(
        setting, clutter, setting.steering.mixed(hypothesis.posterior()[0]), SLACK
    )
    level = point_search.threshold(clutter.steering, FALSE_POINTS / fit.channel.size)

    def searched(prior: AngleDopplerPrior) -> AngleDopplerPrior:
        return point_search.search(prior, fit.snapshots, setting.energy, level, poll)

    clutter = searched(clutter)
    unexplained = inner(setting.records, fit.left) - fit.left.size
    surprise = (unexplained - sum(p.scnr for p in clutter.points)) / max(fit.solver.freedom, 1)
    frames = history.frames * _USUAL_SURPRISE / max(surprise, _USUAL_SURPRISE)
    clutter = searched(_stepped(clutter, fit, frames))
    points = sidelobes.without_sidelobes(clutter.points, (), clutter.steering, setting.model)
    if len(points) + np.count_nonzero(clutter.floors) > 1.5 * history.oddities + _NEW_POINTS:
        return None
    fit = AngleDopplerFit.under(setting, replace(clutter, points=points), fit.channel)
    noise = renoised(fit).setting.noise * hypothesis.learner.levels.unit
    if np.any(np.abs(noise - validated) > (_NOISE_DRIFT + 4 * fit.left.size**-0.5) * validated):
        return None
    record(fit, 0.0)
    return replace(fit, settled=True, frames=frames + 1)
