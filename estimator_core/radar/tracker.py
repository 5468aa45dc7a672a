"""A tracker by global nearest neighbours, as five components that can each be replaced.

See Blackman and Popoli, Design and Analysis of Modern Tracking Systems. Each `cell` is one
resolution cell in delay, Doppler and sine.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..numerics.arrays import Array, wrapped
from ..result import Detection
from .kalman import Motion
from .manoeuvres import Manoeuvres
from .tracks import DELAY, DOPPLER, Tracks

_HITS_TO_CONFIRM = 3  # two false alarms often fall in one gate, and three seldom do
_MOST_MISSES, _MOST_TENTATIVE_MISSES = 6, 1  # in a row
_GATE = 21.0  # χ² with three degrees of freedom passes it once in 10,000
_MOST_FROM_ANGLE = 9.0  # of the gate, since the clutter's notch can push an angle far aside
_PRIORITY = 100.0  # more than any cost within the gate, so no likelihood outweighs it
_FADING_DB = 8.0  # between two looks at a Rayleigh target; a wall's copy is much weaker still
_FOLD_KNOWN = 0.25  # cycles, to which the track's own rate must show how its Doppler is folded
_LIMB = 2.0  # deviations from that rate, beyond which a Doppler counts less
_MOST_DETECTIONS = 512  # association grows as the square; more are mostly false alarms
_LOST = 30.0  # cells; a prediction that is less sure would take any target for its own
_LEAST_ERROR = 0.1  # cells, of a strong detection: its range walk, and the notch


@dataclass(frozen=True, eq=False)
class Initiator:
    """Makes a tentative track of each target's entries, and confirms those that last."""

    manoeuvres: Manoeuvres
    bins_per_cycle: float  # that a target recedes while its phase turns once; 0 if it is not known

    def tentative(self, detections: Sequence[Detection]) -> Tracks:
        rows = [
            (
                d.delay,
                d.doppler + (d.folds or 0),
                d.angle_deg,
                d.elevation_deg or 0,
                d.scnr_db,
                d.power,
            )
            for d in detections[:_MOST_DETECTIONS]
        ]
        delay, doppler, *angles, scnr_db, level = np.reshape(rows, (-1, 6)).T
        sine, rise = np.sin(np.radians(angles))
        place = np.column_stack([delay, doppler, sine])
        noise = (self.manoeuvres.cell * (_LEAST_ERROR + 10 ** (-scnr_db[:, None] / 20))) ** 2
        rate, nothing = np.zeros_like(place), np.zeros_like(delay)
        rate[:, DELAY] = doppler * self.bins_per_cycle
        unknown = self.manoeuvres.first_rate(delay) ** 2
        motion = Motion(place, rate, noise, np.zeros_like(place), unknown)
        entries = Tracks(nothing, nothing + 1, nothing, scnr_db, level, motion, rise, doppler)
        return self._clustered(entries)

    def _clustered(self, entries: Tracks) -> Tracks:
        """The strongest entry takes those within a target's extent, and so on down.

        A cluster lies at its centre of power, and is as uncertain as it is wide.
        """
        apart, owner = entries.innovations(entries)[0], np.full(len(entries), -1)
        beside = np.all(np.abs(apart) < self.manoeuvres.extent(entries.delays)[:, None], 2)
        for index in range(len(entries)):
            if owner[index] < 0:
                owner[beside[index] & (owner < 0)] = index
        heads = np.unique(owner)
        weights = (owner == heads[:, None]) * 10 ** (
            (entries.scnr_db - entries.scnr_db[owner]) / 10
        )
        weights /= weights.sum(1, keepdims=True)
        shift, square = (np.einsum("he,hec->hc", weights, apart[heads] ** n) for n in (1, 2))
        own = entries[heads]
        place, noise = own.motion.place + shift, own.motion.place_variance + square - shift**2
        return replace(own, motion=own.motion._replace(place=place, place_variance=noise))

    def apart_from(self, tracks: Tracks, others: Tracks) -> Tracks:
        """Those that are no part of one of the `others`' targets."""
        apart = np.abs(tracks.innovations(others)[0])
        inside = np.all(apart < self.manoeuvres.extent(tracks.delays)[:, None], 2)
        return tracks[~inside.any(1)]

    def confirmed(self, tracks: Tracks, last_id: int) -> Tracks:
        new = (tracks.ids == 0) & (tracks.hits >= _HITS_TO_CONFIRM)
        return replace(tracks, ids=np.where(new, last_id + np.cumsum(new), tracks.ids))


@dataclass(frozen=True, eq=False)
class Predictor:
    """At a nearly constant rate in each coordinate."""

    manoeuvres: Manoeuvres

    def predicted(self, tracks: Tracks, elapsed: float) -> Tracks:
        diffusion = self.manoeuvres.diffusion(tracks.delays, elapsed)
        return replace(tracks, motion=tracks.motion.predicted(elapsed, diffusion))


@dataclass(frozen=True, eq=False)
class Associator:
    """The likeliest pairing within the gates, in which a confirmed track goes before any other."""

    cell: Array

    def pairs(self, tracks: Tracks, seen: Tracks) -> tuple[Array, Array]:
        """Rows of the tracks, and of the detection that each one takes."""
        apart, variance = tracks.innovations(seen)
        distance = np.minimum(apart**2 / variance, [np.inf, np.inf, _MOST_FROM_ANGLE]).sum(2)
        cost = distance + np.log(variance / self.cell**2).sum(2)
        cost += np.minimum(((tracks.scnr_db[:, None] - seen.scnr_db) / _FADING_DB) ** 2, _GATE)
        cost -= _PRIORITY * (1 + (tracks.ids > 0))[:, None]
        own, taken = linear_sum_assignment(np.where(distance < _GATE, cost, 0))
        inside = distance[own, taken] < _GATE
        return own[inside], taken[inside]


@dataclass(frozen=True, eq=False)
class Updater:
    """Kalman's update. A track with no detection coasts."""

    bins_per_cycle: float

    def updated(self, tracks: Tracks, seen: Tracks, own: Array, taken: Array) -> Tracks:
        innovation, noise = np.zeros_like(tracks.motion.place), np.full((len(tracks), 3), np.inf)
        innovation[own] = tracks.innovations(seen)[0][own, taken]
        noise[own] = seen.motion.place_variance[taken]
        hit, latest = np.isfinite(noise[:, 0]), tracks.rows()
        latest[own] = seen.rows()[taken]
        return replace(
            Tracks.from_rows(latest),
            ids=tracks.ids,
            hits=tracks.hits + hit,
            misses=(tracks.misses + 1) * ~hit,
            motion=self._with_doppler(tracks.motion.updated(innovation, noise), noise[:, DOPPLER]),
        )

    def _with_doppler(self, motion: Motion, noise: Array) -> Motion:
        """The Doppler measures the rate in range too, up to whole cycles."""
        if not (scale := self.bins_per_cycle):
            return motion
        apart = wrapped(motion.place[:, DOPPLER] - motion.rate[:, DELAY] / scale)
        doubt = motion.rate_variance[:, DELAY] / scale**2
        noise = noise + np.maximum(apart**2 - _LIMB**2 * doubt, 0)
        innovation, variance = np.zeros_like(motion.rate), np.full(motion.rate.shape, np.inf)
        innovation[:, DELAY] = apart * scale
        variance[:, DELAY] = np.where(doubt < _FOLD_KNOWN**2, noise * scale**2, np.inf)
        return motion.with_rate(innovation, variance)


@dataclass(frozen=True, eq=False)
class Deleter:
    """Drops the tracks that have left the window, been missed too often, or become too unsure."""

    cell: Array
    delays: Array

    def alive(self, tracks: Tracks) -> Tracks:
        delay, spread = tracks.motion.place[:, DELAY], tracks.motion.place_variance[:, DELAY] ** 0.5
        inside = (delay > self.delays[0] - 1) & (delay < self.delays[-1] + 1)
        patience = np.where(tracks.ids > 0, _MOST_MISSES, _MOST_TENTATIVE_MISSES)
        return tracks[inside & (tracks.misses <= patience) & (spread < _LOST * self.cell[DELAY])]


@dataclass(frozen=True, eq=False)
class Tracker:
    initiator: Initiator
    predictor: Predictor
    associator: Associator
    updater: Updater
    deleter: Deleter

    def step(
        self, earlier: Tracks | None, elapsed: float, detections: Sequence[Detection], last_id: int
    ) -> Tracks:
        """The tracks after a frame that began so many pulses after the `earlier` one."""
        tracks = seen = self.initiator.tentative(detections)
        if earlier is not None:
            predicted = self.deleter.alive(self.predictor.predicted(earlier, elapsed))
            own, taken = self.associator.pairs(predicted, seen)
            left_over = seen[np.setdiff1d(np.arange(len(seen)), taken)]
            tracks = self.updater.updated(predicted, seen, own, taken)
            # A limb that strays from its cluster must not start a second track on the body.
            held = tracks[(tracks.ids > 0) & (tracks.misses == 0)]
            new = self.initiator.apart_from(tracks[tracks.ids == 0] + left_over, held)
            tracks = tracks[tracks.ids > 0] + new
        return self.initiator.confirmed(self.deleter.alive(tracks), last_id)
