"""Real-valued samples are estimated in their waveform's band, and reported on their own grid.

That takes fewer bins, and it leaves out the mirror image in which every Doppler has the other sign.
"""

import re
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from .clutter.map import reverberation
from .inputs import Inputs, check_inputs
from .numerics.arrays import Array
from .numerics.checks import numeric_array
from .options import Options, in_words, learns, pulse_model_of
from .result import Result, WarmStart
from .signals.passband import Band
from .signals.waveforms import as_sent
from .signals.windows import record_length, window_geometry

_Stored = TypeVar("_Stored", bound=Result | WarmStart)

_VARIANCES = ("prior_variance", "posterior_variance")
_OVER_DELAY = (
    "matched_filter_power",
    "noise_over_range",
    "memory",
    "range_doppler_before",
    "range_doppler_after",
)
_OVER_SAMPLES = ("noise_profile", "distorted_share")
_PLACES = re.compile(r"\b(?:samples?|delay) -?\d+(?: to \d+)?")


@dataclass(frozen=True, eq=False)
class Baseband:
    """An estimate's arguments, brought down to the band."""

    band: Band
    real: Inputs

    @classmethod
    def of(cls, received: Any, waveforms: Any, options: Options) -> Self | None:
        """None unless the samples are real, and the band would be quicker or motion is sought."""
        filtered = any(
            options[name] is not None for name in ("receiver_filter", "noise_autocorrelation")
        )
        if options["signal"] != "pulsed" or filtered or not learns(options, "band"):
            return None
        sent = as_sent(waveforms)
        if sent.ndim > 2 or sent.imag.any() or (band := Band.of(sent)) is None:
            return None
        inputs = check_inputs(received, waveforms, options, keep_single=True)
        moving = options["false_alarm_rate"] or pulse_model_of(options) == "angle_doppler"
        whole = inputs.signal.operator(sent, inputs.model.samples, every_delay=True)
        if inputs.received.imag.any() or not (moving or reverberation.is_costly(whole)):
            return None
        return cls(band, inputs)

    @property
    def received(self) -> Array:
        return self.band.lowered(self.real.signal.as_received(self.real.received).real)

    @property
    def waveforms(self) -> list[Array]:
        return list(self.band.lowered(self.real.waveforms))

    @property
    def options(self) -> Options:
        own, step = self.real.options.copy(), self.band.step
        own["sample_rate_hz"] = own["sample_rate_hz"] and own["sample_rate_hz"] / step
        own["group_length"] = own["group_length"] and -(-own["group_length"] // step)
        if own["noise_samples"] is not None:
            own["noise_samples"] = self.band.lowered(
                numeric_array("noise_samples", own["noise_samples"])
            )
        if own["noise_span"] is not None:
            own["noise_span"] = [edge // step for edge in own["noise_span"]]
        return own

    def lowered(self, earlier: Result | WarmStart | None) -> Result | WarmStart | None:
        if earlier is None or (earlier.band_centre, earlier.band_step) != (
            self.band.centre,
            self.band.step,
        ):
            return earlier
        same = earlier.options_used == in_words(self.real.options)
        return replace(in_band(earlier), options_used=in_words(self.options) if same else ())

    def raised(self, inner: Result) -> Result:
        band, step, real = self.band, self.band.step, self.real
        delays, first, samples = real.model.delays, int(inner.delays[0]), real.model.samples
        fields: dict[str, Any] = {
            name: band.response_variance(getattr(inner, name), first, delays) for name in _VARIANCES
        }
        fields |= _resampled(inner, _OVER_DELAY, np.round(delays / step).astype(int) - first)
        fields |= _resampled(inner, _OVER_SAMPLES, np.round(np.arange(samples) / step).astype(int))
        if inner.calibrated_waveforms is not None:
            sent = band.raised(inner.calibrated_waveforms, real.waveforms.shape[1])
            fields["calibrated_waveforms"] = 2 * sent.real + 0j
        if inner.tone_frequencies is not None:
            fields["tone_frequencies"] = band.centre + inner.tone_frequencies / step
        if inner.detections is not None:
            fields["detections"] = tuple(replace(d, delay=d.delay * step) for d in inner.detections)
        groups = fields["prior_variance"][..., :: inner.group_length * step]
        return replace(
            inner,
            **fields | _scaled_places(inner, step),
            ccir=band.impulse_response(inner.ccir, first, delays),
            delays=delays,
            hyperparameters=groups[0, 0] if inner.hyperparameters.ndim == 1 else groups,
            bcrb=float(fields["posterior_variance"].sum()) * inner.ccir.shape[2],
            group_length=inner.group_length * step,
            waveforms=real.waveforms,
            sample_rate_hz=real.options["sample_rate_hz"],
            options_used=in_words(real.options),
            dc_offset=None,
            band_centre=band.centre,
            band_step=step,
            findings=(self._finding, *map(self._placed, inner.findings)),
            warnings=(*real.warnings, *map(self._placed, inner.warnings)),
        )

    @property
    def _finding(self) -> str:
        rate = self.real.options["sample_rate_hz"]
        centre, half = (f * (rate or 1) for f in (self.band.centre, 0.5 / self.band.step))
        return (
            f"Real samples, fitted in the band {centre:.4g} ± {half:.3g} "
            f"{'Hz' if rate else 'cycles per sample'}. "
            "Other findings count frequency from its centre."
        )

    def _placed(self, sentence: str) -> str:
        """With the samples and delays that it names on the caller's grid."""

        def scaled(number: re.Match[str]) -> str:
            return str(int(number[0]) * self.band.step)

        return _PLACES.sub(lambda place: re.sub(r"\d+", scaled, place[0]), sentence)


def _resampled(stored: Result | WarmStart, names: tuple[str, ...], at: Array) -> dict[str, Any]:
    values = {name: getattr(stored, name, None) for name in names}
    return {name: v.take(at, -1, mode="clip") for name, v in values.items() if v is not None}


def _scaled_places(stored: Result | WarmStart, factor: float) -> dict[str, Any]:
    """The fields that count samples, on a grid so many times as fine."""
    fields: dict[str, Any] = {
        "carrier_offset": stored.carrier_offset and stored.carrier_offset / factor
    }
    for name, scale in (("spoiled_spans", [1, 1, factor, factor]), ("quiet_span", factor)):
        if (places := getattr(stored, name)) is not None:
            fields[name] = np.round(places * np.array(scale)).astype(int)
    return fields


def band_of(stored: Result | WarmStart) -> Band | None:
    return Band(stored.band_centre or 0.0, stored.band_step) if stored.band_step else None


def in_band(stored: _Stored) -> _Stored:
    """What a filter and a next frame need of an estimate, on the grid that it was made on."""
    if (band := band_of(stored)) is None or stored.waveforms is None:
        return stored
    step, length, window = band.step, stored.waveforms.shape[1], stored.window or "full"
    samples = -(-record_length(window, len(stored.delays), length) // step)
    sent = band.lowered(stored.waveforms)
    bins, first = window_geometry(window, samples, sent.shape[1])
    delays = np.arange(bins) + first
    at = delays * step - stored.delays[0]
    fields = _resampled(stored, _OVER_DELAY, at) | _scaled_places(stored, 1 / step)
    fields |= _resampled(stored, _OVER_SAMPLES, np.arange(samples) * step)
    fields["prior_variance"] = stored.prior_variance.take(at, -1, mode="clip") / band.variance_gain
    if stored.calibrated_waveforms is not None:
        fields["calibrated_waveforms"] = band.lowered(stored.calibrated_waveforms)
    if stored.tone_frequencies is not None:
        fields["tone_frequencies"] = (stored.tone_frequencies - band.centre) * step
    if isinstance(stored, Result):  # all of its clutter then counts as unknown
        fields["ccir"] = np.zeros((*stored.ccir.shape[:3], bins), complex)
        fields["posterior_variance"] = fields["prior_variance"]
    fields |= {"delays": delays, "waveforms": sent, "band_step": None}
    fields["group_length"] = max(stored.group_length // step, 1)
    fields["sample_rate_hz"] = stored.sample_rate_hz and stored.sample_rate_hz / step
    return replace(stored, **fields)
