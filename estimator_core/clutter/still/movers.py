"""Finds the movers that the witness shows clearly.

They are fitted and taken out in rounds, as in CLEAN (Högbom, Astron. Astrophys. Suppl. 15, 1974).
What is then left around each is its blur.
"""

from dataclasses import replace

import numpy as np

from ...detection.aperture import aperture_for
from ...detection.points import PointModel
from ...detection.witness import Image, Peaks, Witness
from ...inference.records import Records
from ...numerics.arrays import Array, row_energy
from ...signals.turns import aligned, lags_of
from . import jitter
from .echoes import Canceller, Movers

MOST_MOVERS = 48  # the fit's work grows as the cube; more are clutter, and a map's business
_ROUNDS = 4  # each finds what the one before had hidden, some 40 dB further down
_DEEPEST = 1e-10  # of the moving power; single precision shows nothing below
_BLUR = 5.0  # cells around a mover, in which a peak may be its own
_RESOLVED = 0.7  # cells; two points that end up nearer only describe one target's shape
_EXPLAINED = 0.1  # of the peak that a second point was tried for, at most, may remain near it
_MAIN_LOBE = 2.0  # cells on either side, under Hann's taper
_SIDELOBES_SHOW = 1e3  # times the noise, from which a blur's own reach another's
_MOST_AGAIN = 3  # a walker in a room gives dozens
_FILLS = 3  # each leaves as much of a mover in the gaps as they are of the record


def _lags(records: Records) -> Array:
    """(M,) whose alignment can be undone: none once channels are mixed, or pulses are missing."""
    live, turns = records.task.live, records.task.inputs.signal.turns
    undone = records.conditioning.rotation is None and not len(live.dropped)
    return np.asarray(lags_of(turns, live.shape[0])[live.receivers] * undone)


class Search:
    """In (M, K, P) records whose channels have equal noise.

    Turns are left at their own times, where each mover is a pure tone in every channel.
    """

    def __init__(self, records: Records, noise: Array) -> None:
        task, self._kept = records.task, records.kept
        self._records, self.turns, self.lags = records, task.inputs.signal.turns, _lags(records)
        white = aligned(records.samples, -self.lags)
        if self.lags.any() and task.inputs.signal.hides_bins:
            white = white.real + 0j  # as they came, but for rounding
        if np.ptp(noise):
            white = white * np.sqrt(noise.min() / noise)[:, None, None]
        if (kept := self._kept) is not None:
            mean = np.sum(white * kept, 1, keepdims=True) / np.maximum(kept.sum(1)[:, None], 1)
            white = np.where(kept, white, mean)
        cells = task.timing.length
        self.aperture = aperture_for(records.model, task.timing, cells, tones=records.tones)
        self.antennas = records.antennas(noise, np.ones(len(noise), complex))
        self.witness = Witness(PointModel(self.aperture, self.antennas))
        count = len(task.live.pulses)
        mirrored = task.inputs.signal.hides_bins and not white.imag.any()
        self.canceller = Canceller(self.witness, np.full((count, 1), count**-0.5), mirrored)
        self.jitter: jitter.Jitter | None = None
        self._take(white)
        self.movers = self._fitted(np.zeros(0), np.zeros(0))
        self.is_crowded = False

    def _take(self, filled: Array) -> None:
        """Part (M, K, P) records into their mean and the rest, before precision is halved."""
        self._filled, mean = filled, filled.mean(1, keepdims=True)
        self._mean, self._pulses = (
            self._records.model.spectra_of(each.swapaxes(0, 1), np.complex64, "ortho")
            for each in (mean, filled - mean)
        )
        self.least_noise = _DEEPEST * float(row_energy(self._pulses).mean()) + 1e-30

    def _fitted(self, bins: Array, dopplers: Array) -> Movers:
        """Samples that were left out take the values that the fit predicts."""
        self._records.task.budget.poll()
        movers = self.canceller.fitted(self._pulses, bins, dopplers, tapered=True)
        if self._kept is None or not (len(movers) or self.jitter):
            return movers
        for _ in range(_FILLS):
            left = self.as_records(self.canceller.left(self._pulses, movers))
            self._take(self._filled - np.where(self._kept, 0, left))
            movers = self.canceller.fitted(self._pulses, *movers.places, tapered=True)
        return movers

    def as_records(self, pulses: Array) -> Array:
        return self._records.model.records_of(pulses.copy(), "ortho").swapaxes(0, 1)

    def _look(self, movers: Movers) -> tuple[Array, Array, Image]:
        left = self.canceller.left(self._pulses, movers)
        profiles = self.witness.profiles(left)
        return left, profiles, self.witness.image(profiles)

    def _with(self, peaks: Peaks) -> Movers:
        return self._fitted(*map(np.append, self.movers.places, peaks[:2]))

    def find_clear_ones(self) -> None:
        witness, tried = self.witness, (np.zeros(0), np.zeros(0))
        self.left, profiles, self.image = self._look(self.movers)
        self.first_image = self.image
        for _ in range(_ROUNDS):
            peaks = self.image.peaks(self.least_noise)
            peaks = peaks.only(self.are_their_own(*peaks[:2]))
            if len(peaks.bins) + len(self.movers) > MOST_MOVERS:
                self.is_crowded = True
                break
            near = witness.apart(*peaks[:2], self.movers.places).max(0) < _BLUR
            new, before = peaks.only(~near.any(1)), len(self.movers)
            if len(new.bins):
                self.movers = self._with(new)
                self.left, profiles, self.image = self._look(self.movers)
            elif not self._has_new_jitter(profiles):
                # The strongest peak beside each mover is tried once, as a second target.
                fresh = ~(witness.apart(*peaks[:2], tried).max(0) < _BLUR).any(1)
                first = np.unique(near.argmax(0)[near.any(0)]) if near.size else np.zeros(0, int)
                seconds = peaks.only(first[fresh[first]])
                tried = np.append(tried[0], seconds.bins), np.append(tried[1], seconds.dopplers)
                self._try_as_seconds(seconds)
                if len(self.movers) == before:
                    break
        self._take_blurs()

    def are_their_own(self, bins: Array, dopplers: Array) -> Array:
        """Of places from the strongest down, which are no mirror image and no ghost.

        Cancelling a mover's mean leaves a ghost of it beside zero Doppler.
        """
        own = bins < (self._records.reported.stop - 0.5 if self.canceller.mirrored else np.inf)
        slow = np.flatnonzero(np.abs(dopplers) * self.aperture.length < _MAIN_LOBE)
        beside = self.witness.apart(bins[slow], dopplers[slow], (bins, dopplers))[0] < _MAIN_LOBE
        own[slow] &= ~np.any(beside & own & (np.arange(len(bins)) < slow[:, None]), 1)
        return own

    def _has_new_jitter(self, profiles: Array) -> bool:
        if self.jitter or not self._records.task.learns("jitter"):
            return False
        still = self.witness.profiles(self._mean)[0]
        bins = np.arange(still.shape[1])[self._records.reported]
        bins = bins[~(self.witness.apart(bins, 0 * bins, self.movers.places)[0] < _BLUR / 2).any(1)]
        self.jitter = jitter.measured(still[:, bins], profiles[..., bins], self.image.noise[bins])
        if self.jitter is None:
            return False
        steady = np.column_stack([self.canceller.steady, self.jitter.shape])
        self.canceller = replace(self.canceller, steady=steady)
        self.movers = self._fitted(*self.movers.places)
        self.left, _, self.image = self._look(self.movers)
        return True

    def _try_as_seconds(self, peaks: Peaks) -> None:
        """A second point is kept if it is resolved, and explains what the first one left."""
        if not len(peaks.bins):
            return
        count, both = len(self.movers), self._with(peaks)
        left, _, image = self._look(both)
        apart = np.hypot(*self.witness.apart(*both.places, both.places))
        np.fill_diagonal(apart, np.inf)
        remains = image.highest_near(*peaks[:2], _BLUR / 2)
        quiet = np.maximum(_EXPLAINED * peaks.levels, image.threshold / 2 * peaks.backgrounds)
        kept = (apart[count:].min(1) > _RESOLVED) & (remains < quiet)
        if kept.all():
            self.movers, self.left, self.image = both, left, image
        elif kept.any():
            self.movers = self._with(peaks.only(kept))
            self.left, _, self.image = self._look(self.movers)

    def _take_blurs(self) -> None:
        """The strongest are fitted again, since each took some of the others' sidelobes."""
        bins, dopplers = self.movers.places
        noise = np.maximum(self.image.noise, self.least_noise)[np.round(bins).astype(int)]
        shows = self.image.highest_near(bins, dopplers, _BLUR / 2) / noise
        again = np.flatnonzero(shows > _SIDELOBES_SHOW)[:_MOST_AGAIN].tolist()
        self.blur: Array | None = None
        self._blurred = np.zeros(len(bins), bool)
        for index in [*np.flatnonzero(shows > self.image.threshold / 4), *again * 2]:
            blur = self.canceller.blur(self.left, bins[index], dopplers[index], noise[index])
            if blur is not None:
                self.left, self._blurred[index] = self.left - self.canceller.recorded(blur), True
                self.blur = blur if self.blur is None else self.blur + blur

    @property
    def spare_pulses(self) -> float:
        """That each sample has for its noise."""
        kept = 1.0 if self._kept is None else float(self._kept.mean())
        return float(max(len(self._pulses) * kept - self.canceller.steady.shape[1], 0.5))

    @property
    def distinct(self) -> Movers:
        """Two within a taper's main lobe are two targets only if they leave next to nothing."""
        sizes, places = row_energy(self.movers.amplitudes).sum(1), self.movers.places
        close = np.hypot(*self.witness.apart(*places, places)) < _MAIN_LOBE
        own = sizes * self.witness.point_gain / self.witness.channels
        rough = self._blurred & (self.image.highest_near(*places, _BLUR / 2) > _EXPLAINED**2 * own)
        return self.movers[~(rough & np.any(close & (sizes > sizes[:, None]), 1))]

    def is_in_a_blur(self, bins: Array, dopplers: Array) -> Array:
        """Whether each place is so near a mover that what it leaves could show there."""
        reach = np.where(self._blurred, _BLUR, _BLUR / 2)
        apart = self.witness.apart(bins, dopplers, self.movers.places).max(0)
        return np.asarray(np.any(apart < reach, 1))

    def add_faint(self, bins: Array, dopplers: Array) -> Movers:
        """Fit them without a taper, and take them out too."""
        faint = self.canceller.fitted(self.left, bins, dopplers, tapered=False)
        self.left, self.movers = self.canceller.left(self.left, faint), self.movers + faint
        return faint
