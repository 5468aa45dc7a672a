"""Faults that show in what a map leaves, beside what it leaves of a dwell drawn from itself."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ..clutter.map.fit import MapFit, MapLearner
from ..disturbance import colour, outliers, response, tones
from ..disturbance.impairments import Impairments, Mechanism
from ..numerics.arrays import Array, power, ratio, row_energy, some
from ..options import learns
from . import removal
from .trial import Trial

_BANDS = 16
_TOLERATED = 1.5  # a map that is only roughly right leaves up to 1.3 times a drawn dwell's residual
_STANDARD_ERRORS = 6.0
_MIRROR_NATS = 25.0  # far beyond chance, and an image of -50 dB or less costs nothing
_MOST_IMBALANCE = 0.3  # no receiver is this bad; the samples are real, or I and Q are swapped
_MOST_BURSTS = 0.1  # of the samples; more is a misfit of another kind
_COLOUR_LAGS = 16
MOST_TRIES = 3  # of one kind of fault; each leaves about a tenth of the error before it


class MapResidual:
    """Each measure is in units of what chance allows: above 1, the model does not fit."""

    def __init__(self, trial: Trial, learner: MapLearner, fit: MapFit) -> None:
        self.trial, self.learner, self.fit = trial, learner, fit

    @cached_property
    def left(self) -> Array:
        """(M, K, P) over the noise's amplitude."""
        noise = self.fit.proposed.noise.min()
        return np.asarray(
            self.fit.operator.aperture.records(self.fit.solution.residual) * noise**-0.5
        )

    @cached_property
    def drawn(self) -> Array:
        noise, probe = self.fit.state.noise.min(), self.fit.probe.solution
        assert probe is not None
        return np.asarray(self.fit.operator.aperture.records(probe.residual) * noise**-0.5)

    def _unexpected(self, values: tuple[Array, Array], spans: list[slice]) -> Array:
        real, drawn = (power(each).mean((0, 1)) for each in values)
        means = [
            np.array([side[span].mean() for span in spans]) / side.mean() for side in (real, drawn)
        ]
        looks = np.array([span.stop - span.start for span in spans]) * values[0][..., 0].size
        allowed = np.log(_TOLERATED) + _STANDARD_ERRORS * np.sqrt(2 / looks)
        return np.asarray(np.log((means[0] + 1e-3) / (means[1] + 1e-3)) / allowed)

    @cached_property
    def bands(self) -> list[slice]:
        samples = self.left.shape[2]
        width = max(samples // _BANDS, 1)
        return [slice(b * width, (b + 1) * width) for b in range(min(_BANDS, samples))]

    @cached_property
    def at_edges(self) -> Array:
        samples, edge = self.left.shape[2], max(self.trial.problem.model.length // 4, 1)
        return self._unexpected(
            (self.left, self.drawn), [slice(0, edge), slice(samples - edge, samples)]
        )

    @cached_property
    def along_record(self) -> Array:
        return self._unexpected((self.left, self.drawn), self.bands)

    @cached_property
    def _spectra(self) -> tuple[Array, Array]:
        return fft.fft(self.left), fft.fft(self.drawn)

    @cached_property
    def along_frequency(self) -> Array:
        return self._unexpected(self._spectra, self.bands)

    def _with_cut_echoes(self) -> Impairments | None:
        found, window = self.trial.impairments, self.trial.task.options["window"]
        cut = self.at_edges[: 1 if window == "causal" else 2].max() > 1
        needed = cut and window != "truncated" and not found.cut_echoes
        return replace(found, cut_echoes=True) if needed else None

    def _with_bursts(self) -> Impairments | None:
        found, trial, level = self.trial.impairments, self.trial, power(self.left)
        # Against the other pulses too, since a tower's leftovers are in all of them.
        hit = outliers.excess(level / np.maximum(2 * np.median(level, 1, keepdims=True), 1), 1)
        if not 0.01 * hit.size < level[hit].sum() or hit.mean() > _MOST_BURSTS:
            return None
        hit = np.pad(hit, ((0, 0), (0, 0), (trial.conditioning.order, 0)))
        return removal.blanked(trial.task, found, found.interference.with_spoiled(hit))

    def _with_tones(self) -> Impairments | None:
        found, samples = self.trial.impairments, self.left.shape[2]
        rows = (some(each.reshape(-1, samples), 32) for each in (self.left, self.drawn))
        known = list(found.interference.frequencies)
        lines = [
            f for f in tones.find(*rows, with_echoes=False) if not removal.near(f, known, samples)
        ]
        if not lines or len(known) >= tones.MOST_TONES:
            return None
        wider = replace(
            found.interference, frequencies=np.array([*known, *lines][: tones.MOST_TONES])
        )
        return removal.blanked(self.trial.task, found, wider)

    def _balanced(self) -> Impairments | None:
        """β maximises the likelihood of y - β conj(y), Jacobian included."""
        trial, fit, found = self.trial, self.fit, self.trial.impairments
        if trial.conditioning.rotation is not None or trial.conditioning.order:
            return None
        white = self.learner.records.white(fit.state.noise) * fit.state.noise.min() ** -0.5
        products = (white * self.left).reshape(len(white), -1)
        if ratio(power(products.sum(1)), 2 * row_energy(products)).max() < _MIRROR_NATS:
            return None
        aperture, posterior = fit.operator.aperture, fit.solution.posterior
        mirror = aperture.spectra(white.conj() * posterior.noise**0.5)
        solved = aperture.records(posterior.solve(mirror, self.learner.effort).residual)
        room = np.sum(white * solved, (1, 2)).real * posterior.noise**-0.5 + white[0].size
        imbalance = products.sum(1) / room + (0 if found.imbalance is None else found.imbalance)
        if np.abs(imbalance).max() > _MOST_IMBALANCE:
            return None
        return removal.blanked(trial.task, replace(found, imbalance=imbalance), found.interference)

    def _with_colour(self) -> Impairments | None:
        trial, found = self.trial, self.trial.impairments
        told = found.noise.level is not None or (trial.conditioning.order and not found.colour_from)
        if told or np.abs(self.along_frequency).max() < 1:
            return None
        real, drawn = (
            ndimage.uniform_filter1d(
                power(each).mean((0, 1), dtype=float), self.bands[0].stop // 2 + 1, mode="wrap"
            )
            for each in self._spectra
        )
        before = found.noise.whitener
        spectrum = real / drawn * before.gain / power(fft.fft(before.taps, len(real)))
        lags = fft.ifft(np.maximum(spectrum, 1e-7 * spectrum.max()))[
            : min(_COLOUR_LAGS, len(real) // 8)
        ]
        level = (
            self.fit.proposed.noise.min(keepdims=True) * trial.learner.levels.unit * lags[0].real
        )
        noise = colour.KnownNoise(colour.from_autocorrelation(lags), level, 0.05)
        noise = response.guard_stopband(noise, trial.plain_model.waveforms, trial.cleaned)
        noise = noise if noise.guarded else colour.KnownNoise(noise.whitener)
        return replace(found, noise=noise, colour_from=slice(None))

    def faults(self, tried: list[Mechanism]) -> Iterator[tuple[Mechanism, Impairments]]:
        """Each other account of the records that the residual calls for, specific causes first."""
        looks: dict[Mechanism, Callable[[], Impairments | None]] = {
            "bursts": self._with_bursts,
            "cut_echoes": self._with_cut_echoes,
            "tones": self._with_tones,
            "imbalance": self._balanced,
            "colour": self._with_colour,
        }
        for mechanism, look in looks.items():
            open_to = learns(self.trial.task.options, mechanism)
            if open_to and tried.count(mechanism) < MOST_TRIES and (found := look()):
                yield mechanism, found
