"""The detector's view of clutter that is independent across antennas and pulses.

It has no spectrum to learn, so the first stage's estimate serves as it is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, ratio
from ..priors.point_search import with_floors
from ..solvers.base import Scan
from .terrain_fit import Setting, TerrainFit
from .trial import Trial


@dataclass(frozen=True, eq=False)
class _SharedBand(Setting):
    @cached_property
    def energy(self) -> Array:
        """What the other bins' clutter leaves of each echo."""
        state = self.trial.fit.state
        step = self.trial.problem.expect(
            state.variance, state.noise, state.basis, state.scales, Scan.FULL
        )
        return np.asarray((step.scores.precision * state.noise[:, None]).mean((0, 1)))


@dataclass(frozen=True, eq=False)
class _WhiteFit(TerrainFit):
    @cached_property
    def snapshots(self) -> Array:
        scale = ratio(np.ones_like(self.setting.energy), self.setting.energy)
        return np.asarray(self.channel + self.solver.matched(self.left) * scale[:, None])

    @cached_property
    def scores(self) -> Array:
        """As they would be had the estimate taken in no target."""
        return np.asarray(
            self.snapshots * with_floors(self.setting.energy, self.terrain.floors)[:, None]
        )


def fit(trial: Trial, places: Array, pulses: int) -> TerrainFit:
    setting = _SharedBand(trial, places, pulses, trial.fit.state.noise)
    terrain, steering = setting.flat(), setting.steering
    solver, channel = setting.solver(terrain), steering.mixed(trial.posterior()[0])
    floors = np.zeros_like(terrain.floors)
    for index in np.flatnonzero(channel.any(1)):  # by the median, which a target does not move
        floors[index] = np.median(
            steering.power(channel[index : index + 1]) / steering.energy
        ) / np.log(2)
    left = setting.records - solver.echoes(channel)
    return _WhiteFit(setting, replace(terrain, floors=floors), solver, channel, left, settled=True)
