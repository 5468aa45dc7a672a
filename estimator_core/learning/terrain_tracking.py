"""The second stage of a frame that follows another: one small step from that one's terrain.

Steps that shrink as 1 / frames average the frames, as stochastic approximation does.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, inner
from ..numerics.threads import one_thread
from ..priors import point_search, sidelobes, spectrum_learning
from ..priors.angle_doppler import Terrain
from .terrain_fit import FALSE_POINTS, SLACK, Setting, TerrainFit, record, renoised

# The update itself moves a ridge only part of the way, so a spectrum takes longer steps than a
# mean would. At 1.5 the filter lost 0.1 dB more.
_SPECTRUM_PACE = 5.0
_NEW_PATCH_RISE, _NEW_PATCH_SNR = 4.0, 10.0  # a steady bin of a ridge is seldom that far off
# Misfit for each unknown. A steady scene gives 0.1 to 0.2, since the terrain is not exact.
_USUAL_SURPRISE = 0.3
_NEW_POINTS = 8  # and half as many again as before; more are a ridge that has moved
_NOISE_DRIFT = 0.06  # fitting a terrain to its own frame takes up to 4 % of the noise


@dataclass(frozen=True, eq=False)
class Track:
    """What an earlier frame knew besides its spectra, in the caller's units."""

    levels: Array
    oddities: int  # its points, and its bins with a floor
    frames: float  # that it rests on, less what is forgotten by now


def _stepped(terrain: Terrain, fit: TerrainFit, frames: float) -> Terrain:
    setting, net = fit.setting, point_search.with_floors(fit.setting.energy, terrain.floors)
    rows = (fit.snapshots - terrain.point_channel()) * np.sqrt(net)[:, None]
    poll, steering = setting.trial.task.poll, terrain.steering
    own = spectrum_learning.step(
        terrain, rows, net, setting.guard, poll, gains=len(setting.noise) > 1
    )

    def towards(old: Array, new: Array, pace: float = 1.0) -> Array:
        return np.asarray(old + min(pace / (frames + 1), 1) * (new - old))

    clear = own.levels * net * steering.energy.mean() > _NEW_PATCH_SNR
    risen = clear & (own.levels > _NEW_PATCH_RISE * terrain.levels)
    return setting.held_at_the_ends(
        replace(
            own,
            steering=replace(steering, gains=towards(steering.gains, own.steering.gains)),
            spectra=towards(terrain.spectra, own.spectra, _SPECTRUM_PACE),
            levels=np.where(risen, own.levels, towards(terrain.levels, own.levels)),
        )
    )


@one_thread()
def follow(setting: Setting, terrain: Terrain, track: Track, vetted: Array) -> TerrainFit | None:
    """None if the scene, or the noise against its `vetted` level, has changed too much for that."""
    trial, poll = setting.trial, setting.trial.task.poll
    terrain = replace(terrain, levels=track.levels / trial.variance_unit, known_modes={})
    fit = TerrainFit.under(setting, terrain, setting.steering.mixed(trial.posterior()[0]), SLACK)
    level = point_search.threshold(terrain.steering, FALSE_POINTS / fit.channel.size)

    def searched(prior: Terrain) -> Terrain:
        return point_search.search(prior, fit.snapshots, setting.energy, level, poll)

    terrain = searched(terrain)
    unexplained = inner(setting.records, fit.left) - fit.left.size
    surprise = (unexplained - sum(p.scnr for p in terrain.points)) / max(fit.solver.freedom, 1)
    frames = track.frames * _USUAL_SURPRISE / max(surprise, _USUAL_SURPRISE)
    terrain = searched(_stepped(terrain, fit, frames))
    points = sidelobes.without_sidelobes(terrain.points, (), terrain.steering, setting.model)
    if len(points) + np.count_nonzero(terrain.floors) > 1.5 * track.oddities + _NEW_POINTS:
        return None
    fit = TerrainFit.under(setting, replace(terrain, points=points), fit.channel)
    noise = renoised(fit).setting.noise * trial.learner.levels.unit
    if np.any(np.abs(noise - vetted) > (_NOISE_DRIFT + 4 * fit.left.size**-0.5) * vetted):
        return None
    record(fit, 0.0)
    return replace(fit, settled=True, frames=frames + 1)
