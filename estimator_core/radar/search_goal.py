"""What waveforms are worth to a search for new targets, in a band that others share.

A target that is clear of clutter gains the whitened energy that is sent its way. That alone would
put all the energy at the quietest frequency, and no two echoes could then be told apart. So

    worth = mean over angles of log(whitened energy) + 2 log(coverage) - 4 · (narrowing + intrusion)

`coverage` is the share of the free band that the waveforms fill. `narrowing` is the log of the
factor by which their effective bandwidth falls short of 0.7 of that band. `intrusion` is the share
of their energy that lies in others' bands, or outside their own beyond the usual skirts.
"""

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, row_energy
from ..signals import bands
from ..signals.steering import array_phases
from .constraints import Shape
from .environment import Environment

_CELLS_PER_SAMPLE = 4
_TAKEN = 3.0  # times the noise of the best bands; water-filling at the threshold leaves such dry
_BEST = 0.85  # the quantile that stands for those; with less of the band free, nothing is clear
_FILLED = 0.1  # of an even density, at which a frequency counts half
_COVERAGE = 2.0  # so that no target's gain in noise alone pays for a narrower band
_NARROWEST = 0.7  # of the free band; the usual tapers against sidelobes cost as much
_SKIRTS = 0.06  # of the energy; a short chirp has so much beyond its sweep
_PENALTY = 4.0  # so that 3 % of the energy in others' bands is a reason to move
_HIGHEST_PEAK = 1.5  # of the mean power; an amplifier must back off by as much


class SearchGoal:
    def __init__(self, environment: Environment, allowed: Array) -> None:
        """`allowed` is the band that may be used, on any grid in the order of an FFT."""
        count, self._length = environment.waveforms.shape
        shaping = np.convolve(environment.receiver_filter, environment.whitening_filter)
        self._cells = fft.next_fast_len(max(_CELLS_PER_SAMPLE * self._length, 2 * len(shaping)))
        self._gains = power(fft.fft(shaping, self._cells))
        inside = bands.on_grid(allowed, self._cells)
        inside = inside if inside.any() else ~inside
        self.free = inside & (_TAKEN * self._gains > np.quantile(self._gains[inside], _BEST))
        self._taken, self._outside = inside & ~self.free, ~inside
        places = environment.places[:, 0]
        sines = (np.arange(8 * count) + 0.5) / (4 * count) - 1 if count > 1 else np.zeros(1)
        self._steering = array_phases(places, sines)

    def sensitivity(self, waveforms: Array) -> tuple[float, Array]:
        """The first term, and its gradient in conj(waveforms)."""
        beams = self._steering @ fft.fft(waveforms, self._cells)
        energy = power(beams) @ self._gains + 1e-300
        pull = self._steering.conj().T @ (beams / energy[:, None]) * (self._gains / len(beams))
        return float(np.log(energy).mean()), self._in_time(pull)

    def manners(self, waveforms: Array) -> tuple[float, Array]:
        """The others, likewise. Each waveform is taken to keep its energy."""
        spectra = fft.fft(waveforms, self._cells)
        density, free = power(spectra).sum(0), np.count_nonzero(self.free)
        total = density.sum()
        half = _FILLED * total / free
        coverage = float(np.mean((density / (density + half))[self.free])) + 1e-300
        slopes = _COVERAGE / (coverage * free) * self.free * half / (density + half) ** 2
        squares = np.sum(density**2)
        narrowing = max(np.log(_NARROWEST * free * squares / total**2), 0)
        spilt = max(density[self._outside].sum() / total - _SKIRTS, 0)
        unwanted = self._taken | self._outside & (spilt > 0)
        slopes -= _PENALTY * (unwanted / total + 2 * density / squares * (narrowing > 0))
        excess = narrowing + spilt + density[self._taken].sum() / total
        value = _COVERAGE * np.log(coverage) - _PENALTY * excess
        return float(value), self._in_time(slopes * spectra)

    def _in_time(self, spectra: Array) -> Array:
        return np.asarray(fft.ifft(spectra, norm="forward")[:, : self._length])

    def filling(self, shape: Shape) -> Array:
        """Waveforms that spread evenly over the free band, and are unlike each other.

        The first sweeps up and skips the gaps, the second sweeps down, and any others wander.
        """
        count, length = len(shape.size), self._length
        gap = _widest_gap(self.free)
        rising = (np.flatnonzero(np.roll(self.free, -gap)) + gap) / self._cells
        sweep = rising[((np.arange(length) + 0.5) * len(rising) / length).astype(int)]
        wandering = np.random.default_rng(0).permuted(np.tile(sweep, (count, 1)), axis=1)
        frequencies = np.vstack([sweep, sweep[::-1], wandering])[:count]
        pulses = np.exp(2j * np.pi * np.cumsum(frequencies, 1))
        pulses = bands.confined(pulses, self.free, 0 if shape.constant_modulus else _HIGHEST_PEAK)
        return np.asarray(pulses / np.sqrt(row_energy(pulses))[:, None] * shape.size)


def _widest_gap(free: Array) -> int:
    """A cell in the longest run of those that are not free, where a sweep should begin and end."""
    cells = np.flatnonzero(free)
    gaps = np.diff(cells, append=cells[0] + len(free))
    return int(cells[gaps.argmax()] + 1) if gaps.max() > 1 else len(free) // 2
