"""A still scene and its movers, as the search, the detector and the report see them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from ...detection.listing import Listing
from ...detection.plain_view import PlainView
from ...inference.covariance import Covariance
from ...inference.fit import ChannelEstimate, Fit, Start
from ...inference.records import Records
from ...inference.targets import level_for
from ...numerics.arrays import Array, column_energy, complex_normal, row_energy
from ...numerics.kernels import algebra
from ...result import Iteration
from ...signals.turns import aligned, phases_over
from ..sparse.pulses import doppler_spectrum
from . import entries
from .echoes import Canceller
from .movers import Search
from .noise import RangeNoise
from .scene import Scene

_MOST_PULSES = 2048  # beyond this pulse_covariance would outweigh the rest of the result
_BAND_EDGE = 0.01  # of the band's peak; a blur is not lifted where less was sent
_LOUD = 15.0  # times the noise; such samples hold 0.2 % of its energy, even if they are real
_WORTH_EXCISING = 0.1  # of the energy; a tapered fit leaves less than that at the dwell's edges


@dataclass(frozen=True, eq=False)
class StillCovariance(Covariance):
    """The still scene has no bound on its power, so its inverse is the canceller."""

    canceller: Canceller
    noise: Array
    shape: tuple[int, ...]

    def solve(self, dwell: Array) -> Array:
        left = self.canceller.cancelled(dwell.swapaxes(0, 1)).swapaxes(0, 1)
        return np.asarray(left / self.noise[:, None, None], order="C")

    def draw(self, rng: np.random.Generator) -> Array:
        return np.asarray(complex_normal(rng, *self.shape) * self.noise[:, None, None] ** 0.5)


class StillFit(Fit):
    name = "still"

    def __init__(self, records: Records, before: Array | None = None) -> None:
        """`before` is what an earlier frame learned of the scene."""
        super().__init__(records)
        self._before, self._rough_noise = before, _rough_noise(records)
        self.search = Search(records, self._rough_noise)
        self.search.find_clear_ones()
        level = level_for(self.task, self.task.options["false_alarm_rate"])
        self.over_range = RangeNoise(self.search, records.reported)
        self._points = entries.listed(self.search, self.over_range, level)

    @cached_property
    def _residual(self) -> Array:
        """(M, K, P) in the records' units."""
        scale = np.sqrt(self._rough_noise / self._rough_noise.min()).astype(np.float32)
        left = np.multiply(
            self.search.as_records(self.search.left), scale[:, None, None], order="C"
        )
        return np.asarray(left if self.records.kept is None else left * self.records.kept)

    @cached_property
    def residual_energy(self) -> Array:
        return np.asarray(row_energy(self._residual).sum(1), float)

    @property
    def spare_samples(self) -> Array:
        count, _, samples = self.records.samples.shape
        return np.full(count, samples * self.search.spare_pulses)

    @cached_property
    def _measured_noise(self) -> Array:
        shared = self.records.levels.shared
        return np.maximum(shared(self.residual_energy) / self.spare_samples, 1e-30)

    @cached_property
    def noise(self) -> Array:
        return self.records.levels.allowed(self._measured_noise)

    @cached_property
    def left(self) -> Array:
        return np.asarray(self._residual * (self.noise**-0.5).astype(np.float32)[:, None, None])

    @property
    def left_whole(self) -> Array:
        """`left` with no notch in Doppler: drawn noise stands in for what the canceller took."""
        steady, (channels, _, samples) = self.search.canceller.steady, self.left.shape
        rng = np.random.default_rng(self.task.options["seed"])
        return np.asarray(
            self.left + steady @ complex_normal(rng, channels, steady.shape[1], samples)
        )

    @property
    def covariance(self) -> StillCovariance:
        return StillCovariance(self.search.canceller, self.noise, self.records.samples.shape)

    @property
    def score(self) -> float:
        likelihood = -self.records.samples.size * float(np.log(self._measured_noise).mean())
        return likelihood + self.records.levels.evidence_offset - self.impairments.cost

    @property
    def may_hold_bursts(self) -> bool:
        """Another radar's chirp may cross every one of ours."""
        levels = self.residual.power
        return bool(levels[levels > _LOUD].sum() > _WORTH_EXCISING * levels.size)

    @property
    def has_floor(self) -> bool:
        return False

    def refit(self, records: Records, start: Start) -> Fit:
        fit = StillFit(records, self._before)
        fit.record()
        return fit

    def record(self) -> None:
        """As a row of the trace."""
        budget = self.task.budget
        row = len(budget.trace) + 1, 0.0, len(self.search.movers), self.stated_noise.mean().item()
        if budget.stop_reason is None or not budget.trace:
            budget.record(Iteration(*row, budget.seconds, log_evidence=None, cg_steps=0))

    def listing(self) -> Listing:
        search, white = self.search, self.records.white(self._rough_noise)
        view = PlainView(search.aperture, search.antennas, self.over_range.typical, white)
        detector, unfolded = self.over_range.detector, bool(search.lags.any())
        return Listing(view, detector, self._points, is_witnessed=True, is_unfolded=unfolded)

    @cached_property
    def _moving(self) -> Array | None:
        """With each turn at its own time, as the search has them."""
        return self._channel(0 * self.search.lags)

    def _channel(self, lags: Array) -> Array | None:
        """(N, M, K, R) of the movers in the caller's units, with every pulse, less these lags."""
        search, model = self.search, self.records.model
        if not len(movers := search.movers):
            return None
        aperture, to_receivers = search.aperture, np.linalg.inv(search.antennas.mix)
        to_receivers = to_receivers * self.records.variance_unit**0.5
        times = aperture.timing.every - aperture.times.mean()
        tones = np.exp(2j * np.pi * np.outer(times, movers.dopplers))
        profiles = fft.ifft(search.witness.points.ramps(movers.bins))[:, : model.range_bins]
        amplitudes = movers.amplitudes * phases_over(lags, -movers.dopplers)[:, None]
        weights = (amplitudes @ to_receivers.T).transpose(1, 2, 0)[:, :, None] * tones
        channel = algebra.product(weights.reshape(-1, len(movers)), profiles)
        channel = channel.reshape(*weights.shape[:3], -1)
        if search.blur is not None:
            band = model.density.sum(0)
            inverse = (1 / np.maximum(band, _BAND_EDGE * band.max())).astype(aperture.real)
            blur = aperture.compressed(aligned(search.blur, lags, 0) * inverse)
            blur = to_receivers @ blur.reshape(len(blur), *self.task.places.shape, -1)
            channel[:, :, aperture.timing.observed] += blur.transpose(1, 2, 0, 3)
        return channel

    @cached_property
    def _scene(self) -> Scene:
        records, moving, live = self.records, self._moving, self.task.live.pulses
        cleaned, excised = records.cleaned, self.impairments.interference.excised

        def forward(channels: Array) -> Array:
            return self.search.canceller.recorded(records.plain_model.forward(channels))

        if excised is None:
            mean = cleaned.mean(1)
            if moving is not None:
                mean -= forward(moving[:, :, live].mean(2).swapaxes(0, 1))
        else:
            if moving is not None:
                each = moving[:, :, live].transpose(1, 2, 0, 3)
                cleaned = cleaned - np.stack([forward(rows) for rows in each])
            # Where every pulse is spoiled, as by clipping, those values are still the best guess.
            kept = ~excised | excised.all(1, keepdims=True)
            mean = np.sum(cleaned * kept, 1) / kept.sum(1)
        # The curve's median, since a loud band of ranges must not hide echoes at the others.
        noise = np.minimum(self.noise, self.over_range.typical * self.noise / self.noise.min())
        return Scene(records, mean, noise * records.levels.unit / len(live), self._before)

    @property
    def converged(self) -> bool:
        return self._scene.hypothesis.optimum.converged

    def posterior(self) -> ChannelEstimate:
        still, search = self._scene.posterior(), self.search
        moving = self._channel(search.lags) if search.lags.any() else self._moving
        prior, pulses = still.prior_variance, self.task.pulses
        ccir = np.repeat(still.ccir, pulses, 2) if moving is None else moving + still.ccir
        if moving is not None:
            prior = column_energy(ccir.transpose(2, 0, 1, 3)) / pulses + still.variance
        unsteady = search.jitter.radians**2 if search.jitter else 0.0
        fields: dict[str, Any] = {
            "solver": still.fields["solver"],
            "pulse_model": "correlated",
            "clutter_values": self._scene.values,
            "noise_over_range": self.over_range.curve[self.records.reported]
            * (self.records.levels.unit * self._rough_noise.mean() / self._rough_noise.min()),
            "phase_jitter_deg": float(np.degrees(unsteady**0.5)) or None,
        }
        if pulses <= _MOST_PULSES:
            fields["pulse_covariance"] = 1 - unsteady + unsteady * np.eye(pulses) + 0j
            fields["doppler_spectrum"] = doppler_spectrum(
                fields["pulse_covariance"], self.task.timing.every
            )
        return ChannelEstimate(ccir, still.variance, prior, fields=fields)

    def matched_power(self) -> Array:
        rows = self.records.samples
        return np.stack(
            [column_energy(self.records.model.adjoint(each, np.complex64)) for each in rows], axis=1
        ).astype(float)


def _rough_noise(records: Records) -> Array:
    """(M,) from the quieter Dopplers. Only the ratios between the channels count."""
    levels, samples = records.levels, records.samples
    if not np.ptp(levels.groups):
        return np.ones(len(samples))
    taper = np.hanning(samples.shape[1] + 2)[1:-1, None]
    spectra = fft.fft((samples - samples.mean(1, keepdims=True)) * taper, axis=1)
    return np.maximum(levels.shared(np.quantile(row_energy(spectra), 0.25, axis=1)), 1e-30)
