"""What `estimate` returns. Files and the API's schema take each field's meaning from here."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

import numpy as np

from .numerics.arrays import Array, power
from .signals.kinds import Signal, SignalKind, signal_for
from .signals.operator import SignalOperator
from .signals.steering import Geometry
from .signals.timing import Timing
from .signals.units import SPEED_OF_LIGHT_M_S as SPEED_OF_LIGHT_M_S  # a released name
from .signals.units import Units
from .signals.windows import Window

Method = Literal["cofbl", "cofgbl", "cofjbl", "cofjgbl"]
JOINT_METHODS, GROUP_METHODS = ("cofjbl", "cofjgbl"), ("cofgbl", "cofjgbl")

_STRONGEST_SHOWN, _DETECTIONS_SHOWN = 5, 20


@dataclass(frozen=True)
class About:
    """A field's meaning; for an array also its axes, by name, and the type of its elements."""

    description: str
    axes: str = ""
    element: type = float
    units: str | None = None


# Samples come in whatever units the user has, so amplitudes and powers are stated in those.
GAIN, GAIN_SQUARED, POWER = "received / waveform", "(received / waveform)^2", "received^2"
_PROFILE = "transmitter receiver delay"


@dataclass(frozen=True)
class Iteration:
    """One row of the trace."""

    iteration: Annotated[int, About("Counts E-steps from 1")]
    change: Annotated[
        float, About("RMS relative distance of the learned values from their fixed point")
    ]
    active: Annotated[int, About("Hyperparameters above zero")]
    noise_variance: Annotated[float, About("Per sample", units=POWER)]
    seconds: Annotated[float, About("Since the estimate began", units="s")]
    log_evidence: Annotated[float | None, About("In nats; under the exact solver")]
    cg_steps: Annotated[int | None, About("Of the longest solve; under the cg solver")]


@dataclass(frozen=True)
class ModelScore:
    """How one prior fared when the method or the group length was left to the data."""

    method: Annotated[Method, About("The tying")]
    group_length: Annotated[int, About("Bins per group")]
    score: Annotated[float, About("Screened penalised log evidence in nats, relative to the best")]
    penalised_evidence: Annotated[float | None, About("Exact, for the priors that were fitted")]


@dataclass(frozen=True)
class ModelFit:
    """A model that was tried."""

    model: Annotated[str, About("What it adds to the model that it was set against")]
    gain: Annotated[
        float | None,
        About("In penalised log evidence over that one, in nats; none where the residual decided"),
    ]
    seconds: Annotated[float, About("That its fit took", units="s")]
    kept: Annotated[bool, About("Whether it took over")]


@dataclass(frozen=True)
class Detection:
    """A moving target. Its place is refined between the grid's points."""

    delay: Annotated[float, About("From the record's start", units="samples")]
    doppler: Annotated[float, About("From -0.5 to 0.5", units="cycles per pulse")]
    angle_deg: Annotated[float, About("From broadside; 0 for a single antenna", units="degrees")]
    scnr_db: Annotated[float, About("At the output of its own filter", units="dB")]
    power: Annotated[float, About("Squared amplitude", units=GAIN_SQUARED)]
    range_m: Annotated[float | None, About("With sample_rate_hz", units="m")] = None
    doppler_hz: Annotated[float | None, About("With prf_hz", units="Hz")] = None
    velocity_m_s: Annotated[
        float | None, About("Of approach, with prf_hz and carrier_hz", units="m/s")
    ] = None
    elevation_deg: Annotated[float | None, About("Where the array has height", units="degrees")] = (
        None
    )
    folds: Annotated[
        int | None,
        About("Whole cycles per pulse that turns show. doppler_hz and velocity_m_s count them"),
    ] = None

    @staticmethod
    def at(
        delay: float,
        doppler: float,
        angle_deg: float,
        scnr_db: float,
        power: float,
        units: Units,
        *,
        elevation_deg: float | None = None,
        is_unfolded: bool = False,
    ) -> "Detection":
        """With the physical units that are known. An unfolded `doppler` may pass half a cycle."""
        hertz = units.prf_hz and doppler * units.prf_hz
        velocity = units.velocity_per_cycle and doppler * units.velocity_per_cycle
        folds = round(doppler) if is_unfolded else None
        place = delay, doppler - (folds or 0), angle_deg, scnr_db, power
        return Detection(*place, units.range_m(delay), hertz, velocity, elevation_deg, folds)


@dataclass(frozen=True, kw_only=True)
class Track(Detection):
    """A confirmed track. Its place is filtered, but for its elevation, which is the last seen."""

    id: Annotated[int, About("Lasts as long as the track, and is never used again")]
    misses: Annotated[int, About("Frames since it was last detected")]
    next_delay: Annotated[float, About("Predicted for the next frame", units="samples")]
    next_doppler: Annotated[float, About("Predicted likewise", units="cycles per pulse")]
    next_angle_deg: Annotated[float, About("Predicted likewise", units="degrees")]


_CELLS = {"delay": ".2f", "range_m": ".6g", "doppler": "+.4f", "doppler_hz": "+.5g"}
_CELLS |= {"velocity_m_s": "+.4g", "angle_deg": "+.1f", "elevation_deg": "+.1f", "scnr_db": ".1f"}


def detection_cells(detections: tuple[Detection, ...]) -> list[list[str]]:
    """A header and a numbered row for each, without the columns that are not known."""
    shown = [name for name in _CELLS if getattr(detections[0], name) is not None]
    rows = (
        [str(n), *(format(getattr(row, name), _CELLS[name]) for name in shown)]
        for n, row in enumerate(detections, 1)
    )
    return [["", *shown], *rows]


def _table(detections: tuple[Detection, ...]) -> list[str]:
    rows = detection_cells(detections[:_DETECTIONS_SHOWN])
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    lines = ["".join(map(str.rjust, row, widths)) for row in rows]
    return lines + [f"  and {len(detections) - _DETECTIONS_SHOWN} weaker"] * (
        len(detections) > _DETECTIONS_SHOWN
    )


@dataclass(frozen=True)
class PointEcho:
    """An echo that a clutter map holds apart from its cells, such as a moving target."""

    delay: Annotated[int, About("Of its bin", units="samples")]
    sine: Annotated[float, About("Of the angle from broadside")]
    doppler: Annotated[float, About("From -0.5 to 0.5", units="cycles per pulse")]
    power: Annotated[float, About("Squared amplitude", units=GAIN_SQUARED)]
    rise: Annotated[float | None, About("Sine of the elevation, where the array has height")] = None


@dataclass(frozen=True)
class WarmStart:
    """The part of a `Result` that a later estimate starts from."""

    prior_variance: Array
    receiver_noise_variance: Array
    delays: Array
    method: Method
    group_length: int
    waveforms: Array | None = None
    calibrated_waveforms: Array | None = None
    carrier_offset: float | None = None
    tone_frequencies: Array | None = None
    iq_imbalance: Array | None = None
    jammer_covariance: Array | None = None
    distortion: float | None = None
    cut_echo_power: Array | None = None
    angle_doppler_spectrum: Array | None = None
    receiver_gains: Array | None = None
    spectrum_levels: Array | None = None
    spectrum_floors: Array | None = None
    point_echoes: tuple[PointEcho, ...] | None = None
    pulse_covariance: Array | None = None
    options_used: tuple[str, ...] = ()
    memory: Array | None = None
    frames_remembered: float | None = None
    vetted_noise_variance: Array | None = None
    whitening_filter: Array | None = None
    quiet_span: Array | None = None
    stopband_guarded: bool | None = None
    noise_profile: Array | None = None
    distorted_share: Array | None = None
    spoiled_spans: Array | None = None
    residual_doubted: bool | None = None
    map_variance: Array | None = None
    ridge: Array | None = None
    map_calibration: Array | None = None
    correction_names: tuple[str, ...] | None = None
    correction_values: Array | None = None
    track_states: Array | None = None
    tracks_confirmed: int | None = None
    frame_time_s: float | None = None
    sample_rate_hz: float | None = None
    prf_hz: float | None = None
    record_start_s: float | None = None
    delay_step_s: float | None = None
    window: Window | None = None
    band_centre: float | None = None
    band_step: int | None = None
    detector_calibration: Array | None = None
    clutter_model: str | None = None
    clutter_values: Array | None = None
    receiver_coupling: Array | None = None
    receiver_taps: Array | None = None
    pulse_waveforms: Array | None = None
    pulse_times_s: Array | None = None
    pulse_noise_spectra: Array | None = None
    band_used: Array | None = None
    samples_checksum: int | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """An estimate for N transmitters, M receivers, K pulses and R range bins."""

    ccir: Annotated[
        Array,
        About("Posterior mean of the channel", "transmitter receiver pulse delay", complex, GAIN),
    ]
    delays: Annotated[Array, About("Of each bin, from the record's start", "delay", int, "samples")]
    prior_variance: Annotated[Array, About("Learned clutter power", _PROFILE, units=GAIN_SQUARED)]
    posterior_variance: Annotated[
        Array, About("Error variance, averaged over pulses", _PROFILE, units=GAIN_SQUARED)
    ]
    hyperparameters: Annotated[
        Array,
        About(
            "The free variances; along groups alone under a joint prior",
            "transmitter receiver group",
            units=GAIN_SQUARED,
        ),
    ]
    noise_variance: Annotated[float, About("Per sample, averaged over receivers", units=POWER)]
    bcrb: Annotated[
        float,
        About(
            "Total squared error of ccir at the learned variances: a lower bound on its mean, or "
            "with bcrb_uncertainty_db an estimate of it that may lie on either side",
            units=GAIN_SQUARED,
        ),
    ]
    trace: Annotated[tuple[Iteration, ...], About("One row for each iteration")]
    converged: Annotated[bool, About("Whether the learned values came to rest")]
    warnings: Annotated[tuple[str, ...], About("Reasons to doubt the estimate", "warning", str)]
    method: Annotated[
        Method,
        About("The sparse prior; under another clutter_model, only how hyperparameters are pooled"),
    ]
    group_length: Annotated[int, About("Bins per group")]
    solver: Annotated[str, About("Of the last iteration: exact or cg")]
    pulse_model: Annotated[
        str, About("How clutter was tied: independent, correlated or angle_doppler")
    ]
    window: Annotated[Window, About("Which bins are reported")]
    model_scores: Annotated[tuple[ModelScore, ...], About("The priors compared, best first")]
    receiver_noise_variance: Annotated[Array, About("Per sample", "receiver", units=POWER)]
    matched_filter_power: Annotated[
        Array,
        About("Mean output of a matched filter, for comparison", _PROFILE, units=GAIN_SQUARED),
    ]
    waveforms: Annotated[
        Array,
        About(
            "As transmitted; typical ones if there are pulse_waveforms",
            "transmitter waveform_sample",
            complex,
        ),
    ]
    receiver_filter: Annotated[
        Array, About("Taps folded into the waveforms", "receiver_tap", complex)
    ]
    whitening_filter: Annotated[
        Array,
        About("Taps that whiten the noise without changing its power", "whitening_tap", complex),
    ]
    warm_started: Annotated[bool, About("Whether it began from an earlier estimate")]
    pulse_covariance: Annotated[
        Array | None,
        About("B of the prior Ψ ⊗ B, unless pulses are independent", "pulse other_pulse", complex),
    ] = None
    doppler_spectrum: Annotated[
        Array | None, About("Of pulse_covariance at doppler_frequencies, averaging 1", "doppler")
    ] = None
    sample_rate_hz: Annotated[
        float | None, About("As given, or as the file states it", units="Hz")
    ] = None
    _: KW_ONLY  # `RemoteResult` takes the next position
    clutter_model: Annotated[
        str | None, About("That was fitted: sparse, map or still; none in old results")
    ] = None
    bcrb_uncertainty_db: Annotated[
        float | None,
        About(
            "Standard deviation of the true error about bcrb, where that is no bound", units="dB"
        ),
    ] = None
    findings: Annotated[
        tuple[str, ...],
        About("What was learned besides the clutter, and taken out", "finding", str),
    ] = ()
    dc_offset: Annotated[
        Array | None, About("Mean over the pulses", "receiver", complex, "received")
    ] = None
    tone_frequencies: Annotated[
        Array | None,
        About("Of the tones removed; 0 is a DC offset", "tone", units="cycles per sample"),
    ] = None
    tone_power: Annotated[Array | None, About("Of each tone, per sample", "tone", units=POWER)] = (
        None
    )
    spoiled_spans: Annotated[
        Array | None,
        About(
            "Receiver, pulse, start and stop of samples left out: bursts, clipping and gaps",
            "spoiled span_part",
            int,
        ),
    ] = None
    dead_receivers: Annotated[
        Array | None, About("Indices of the receivers that hold nothing", "dead", int)
    ] = None
    dropped_pulses: Annotated[
        Array | None, About("Indices of the pulses that hold nothing", "dropped", int)
    ] = None
    jammer_covariance: Annotated[
        Array | None,
        About(
            "Noise shared between receivers, on top of their own",
            "receiver other_receiver",
            complex,
            POWER,
        ),
    ] = None
    iq_imbalance: Annotated[
        Array | None, About("β of received = z + β conj(z)", "receiver", complex)
    ] = None
    calibrated_waveforms: Annotated[
        Array | None, About("As the echoes show them", "transmitter waveform_sample", complex)
    ] = None
    carrier_offset: Annotated[
        float | None, About("Of calibrated_waveforms", units="cycles per sample")
    ] = None
    noise_profile: Annotated[
        Array | None, About("Factor on the noise variance along the record", "sample")
    ] = None
    pulse_noise_spectra: Annotated[
        Array | None,
        About(
            "Factor on the noise's density in each pulse, where interference hops. The bands run "
            "from -0.5 cycles per sample",
            "pulse band",
        ),
    ] = None
    distortion: Annotated[
        float | None, About("Share of the received power that counts as noise")
    ] = None
    distorted_share: Annotated[
        Array | None,
        About("Of the noise along the record, the share that follows the echoes", "sample"),
    ] = None
    cut_echo_power: Annotated[
        Array | None,
        About(
            "Clutter power at the delays before, then after, those of the window",
            "transmitter receiver cut_delay",
            units=GAIN_SQUARED,
        ),
    ] = None
    prf_hz: Annotated[float | None, About("As given, or as the file states it", units="Hz")] = None
    carrier_hz: Annotated[float | None, About("As given, or as the file states it", units="Hz")] = (
        None
    )
    propagation_speed_m_s: Annotated[
        float | None, About("As given, or as the file states it; else that of light", units="m/s")
    ] = None
    record_start_s: Annotated[
        float | None, About("From a pulse's start to delay 0, where that is known", units="s")
    ] = None
    pulse_waveforms: Annotated[
        Array | None,
        About("As transmitted, if the pulses differ", "transmitter pulse waveform_sample", complex),
    ] = None
    pulse_times_s: Annotated[
        Array | None, About("From the first pulse, if they are uneven", "pulse", units="s")
    ] = None
    signal: Annotated[
        SignalKind | None, About("As given; none in old results, which were pulsed")
    ] = None
    frequency_step_hz: Annotated[
        float | None, About("From one sample of a sweep to the next", units="Hz")
    ] = None
    oversampling: Annotated[int | None, About("Bins to each cell of a sweep's FFT")] = None
    delay_step_s: Annotated[
        float | None, About("From bin to bin of a sweep, whose delays count bins", units="s")
    ] = None
    triangular_share: Annotated[
        float | None, About("Of the interval that a sweep takes, if every second goes back")
    ] = None
    time_multiplexed: Annotated[int | None, About("Transmitters that took turns")] = None
    band_centre: Annotated[
        float | None,
        About("Of the band in which real samples were fitted", units="cycles per sample"),
    ] = None
    band_step: Annotated[
        int | None,
        About(
            "Real samples to each one of that band. The map, the spectra, point_echoes, "
            "cut_echo_power and whitening_filter are on its grid"
        ),
    ] = None
    receiver_spacing: Annotated[float | None, About("As given", units="wavelengths")] = None
    transmitter_spacing: Annotated[float | None, About("As given", units="wavelengths")] = None
    receiver_positions: Annotated[
        Array | None, About("As given", "receiving_antenna along_and_up", units="wavelengths")
    ] = None
    transmitter_positions: Annotated[
        Array | None, About("As given", "sending_antenna along_and_up", units="wavelengths")
    ] = None
    options_used: Annotated[
        tuple[str, ...], About("Those that were not at their default", "option", str)
    ] = ()
    angle_doppler_spectrum: Annotated[
        Array | None,
        About("Shape of the clutter in each span of bins, summing to 1", "span sine fine_doppler"),
    ] = None
    spectrum_starts: Annotated[
        Array | None, About("First delay of each span", "span", int, "samples")
    ] = None
    spectrum_sines: Annotated[Array | None, About("Of the angles from broadside", "sine")] = None
    spectrum_dopplers: Annotated[
        Array | None, About("Of angle_doppler_spectrum", "fine_doppler", units="cycles per pulse")
    ] = None
    spectrum_levels: Annotated[
        Array | None,
        About(
            "Power of each bin from spectrum_starts[0] on that has its span's shape",
            "modelled_delay",
            units=GAIN_SQUARED,
        ),
    ] = None
    spectrum_floors: Annotated[
        Array | None,
        About("Power of the same bins that has no shape", "modelled_delay", units=GAIN_SQUARED),
    ] = None
    point_echoes: Annotated[
        tuple[PointEcho, ...] | None, About("What single bins hold besides")
    ] = None
    receiver_gains: Annotated[
        Array | None, About("Learned with the spectrum; 1 is nominal", "receiver", complex)
    ] = None
    map_variance: Annotated[
        Array | None,
        About(
            "The clutter map: the power that each cell adds to a channel. Doppler runs from -0.5, "
            "and delay from spectrum_starts[0]",
            "component fine_doppler modelled_delay",
            units=GAIN_SQUARED,
        ),
    ] = None
    ridge: Annotated[
        Array | None,
        About(
            "Of a map from a moving platform: its Doppler along the array, across it and in "
            "common, then the sine of the depression at the first bin and at the last",
            "ridge_number",
        ),
    ] = None
    map_calibration: Annotated[
        Array | None,
        About(
            "What a next frame may reuse of the dwell that gave a map's bound: its age in frames, "
            "its error, and each live receiver's degrees of freedom",
            "calibration_number",
        ),
    ] = None
    clutter_values: Annotated[
        Array | None,
        About("What a clutter model with no fields of its own learned", "clutter_value", complex),
    ] = None
    receiver_coupling: Annotated[
        Array | None,
        About(
            "The amplitude that each element takes from each other",
            "receiver other_receiver",
            complex,
        ),
    ] = None
    receiver_taps: Annotated[
        Array | None,
        About(
            "Added to each receiver's impulse response, about the middle tap",
            "receiver response_tap",
            complex,
        ),
    ] = None
    noise_over_range: Annotated[
        Array | None,
        About("Before a fixed radar, the noise's variance per sample as each bin sees it", "delay"),
    ] = None
    phase_jitter_deg: Annotated[
        float | None,
        About("RMS error of the phase from pulse to pulse, which was cancelled", units="degrees"),
    ] = None
    detector_calibration: Annotated[
        Array | None,
        About(
            "What a next frame's detector may reuse in sparse clutter: its age in frames, and the "
            "energy that the clutter leaves of an echo in each modelled bin",
            "detector_number",
        ),
    ] = None
    range_doppler_before: Annotated[
        Array | None,
        About(
            "Matched-filter power over the noise, at the strongest angle; Doppler runs from -0.5",
            "map_doppler delay",
        ),
    ] = None
    range_doppler_after: Annotated[
        Array | None, About("The same with the clutter cancelled", "map_doppler delay")
    ] = None
    detections: Annotated[
        tuple[Detection, ...] | None,
        About("Moving targets, strongest first; with false_alarm_rate"),
    ] = None
    tracks: Annotated[
        tuple[Track, ...] | None,
        About("Targets confirmed over this and earlier frames, by id; with false_alarm_rate"),
    ] = None
    track_states: Annotated[
        Array | None,
        About("Each track's filter, confirmed or not", "state state_part"),
    ] = None
    tracks_confirmed: Annotated[int | None, About("So far, which is the last id given")] = None
    frame_time_s: Annotated[float | None, About("When the dwell began, as given", units="s")] = None
    quiet_span: Annotated[
        Array | None,
        About("[start, stop) samples on which the noise's colour was learned", "span_edge", int),
    ] = None
    band_used: Annotated[
        Array | None,
        About(
            "1 at the frequencies, from -0.5 cycles per sample, that this frame's waveforms or an "
            "earlier one's have filled. A design with no passband keeps to them",
            "band_cell",
            int,
        ),
    ] = None
    stopband_guarded: Annotated[
        bool | None, About("True if a receiver filter's stopband was not trusted to hold echoes")
    ] = None
    memory: Annotated[
        Array | None,
        About(
            "What the frames so far say of each variance: snapshots, their precision, and the "
            "power seen over that of an empty bin",
            f"statistic {_PROFILE}",
        ),
    ] = None
    frames_remembered: Annotated[
        float | None, About("Frames that the clutter's statistics rest on, this one included")
    ] = None
    vetted_noise_variance: Annotated[
        Array | None,
        About(
            "When the records were last searched for faults, if a next frame may rely on that",
            "receiver",
            units=POWER,
        ),
    ] = None
    residual_doubted: Annotated[
        bool | None,
        About("True if it has had a warning since that search, so each frame checks it"),
    ] = None
    correction_names: Annotated[
        tuple[str, ...] | None,
        About("The impairment of each of correction_values", "correction", str),
    ] = None
    correction_values: Annotated[
        Array | None,
        About("The numbers of impairments that have no field of their own", "correction", complex),
    ] = None
    models_tried: Annotated[
        tuple[ModelFit, ...] | None, About("Each model that was fitted, in order")
    ] = None
    seconds: Annotated[
        float | None, About("All the work, with any detection, filters and design", units="s")
    ] = None
    filter_weights: Annotated[
        Array | None,
        About("MVDR filter for each of targets", "target receiver pulse sample", complex),
    ] = None
    filter_scnr_db: Annotated[
        Array | None, About("At the output of each of those filters", "target", units="dB")
    ] = None
    next_waveforms: Annotated[
        Array | None, About("As design asked for them", "transmitter waveform_sample", complex)
    ] = None
    next_scnr_db: Annotated[
        Array | None,
        About("Predicted for each of targets with next_waveforms", "target", units="dB"),
    ] = None
    samples_checksum: Annotated[
        int | None, About("CRC-32 by which the tracker knows a frame that is sent twice")
    ] = None

    @property
    def units(self) -> Units:
        return Units.of(self)

    @property
    def sent(self) -> Array:
        """(N, L) waveforms, or (N, K, L) if the pulses differ."""
        return self.waveforms if self.pulse_waveforms is None else self.pulse_waveforms

    @property
    def places(self) -> Array:
        """(N, M) of the virtual array's elements, in wavelengths: along, plus j times up."""
        geometry = Geometry(*(getattr(self, name) for name in Geometry._fields))
        return geometry.places(*self.ccir.shape[:2])

    @property
    def timing(self) -> Timing:
        return Timing.of(self.pulse_times_s, self.prf_hz, self.ccir.shape[2])

    def signal_model(self) -> Signal:
        """How its channel becomes a record."""
        size = (self.oversampling or 0) * self.waveforms.shape[1]
        return signal_for(
            self.signal,
            self.sent,
            window=self.window,
            receiver_filter=self.receiver_filter,
            oversampling=self.oversampling,
            frequency_step_hz=self.frequency_step_hz,
            time_multiplexed=self.time_multiplexed,
            triangular=self.triangular_share,
            mirrored=len(self.delays) < size,
        )

    def operator(self) -> SignalOperator:
        """The map from `ccir` to the echoes in a record."""
        signal = self.signal_model()
        samples = signal.record_length(self.waveforms, len(self.delays))
        return signal.dwell_operator(self.sent, samples)

    @property
    def metres_per_sample(self) -> float | None:
        """Monostatic range between bins, when the sample rate is known."""
        return self.units.metres_per_sample

    @property
    def range_m(self) -> Annotated[Array | None, About("Of each bin", "delay", units="m")]:
        """(R,) monostatic range, when the sample rate is known."""
        ranges: Array | None = self.units.range_m(self.delays)
        return ranges

    @property
    def doppler_frequencies(
        self,
    ) -> Annotated[Array, About("Of doppler_spectrum", "doppler", units="cycles per pulse")]:
        """(K,) cycles per pulse."""
        return np.fft.fftshift(np.fft.fftfreq(self.ccir.shape[2]))

    @property
    def active_bins(
        self,
    ) -> Annotated[Array, About("Indices, from 0, of the bins that hold clutter", "active", int)]:
        """Indices of the range bins at which any channel holds clutter."""
        return np.flatnonzero(self.prior_variance.any((0, 1)))

    @property
    def model_in_words(self) -> str:
        """The model of the clutter that was fitted."""
        if self.map_variance is not None or self.clutter_model == "map":
            return "a clutter map" + " along a ridge" * (self.ridge is not None)
        if self.pulse_model == "angle_doppler":
            return "spectra over angle and Doppler"
        if self.clutter_model == "still":
            return "a still scene and its movers"
        if self.clutter_model not in (None, "sparse"):
            return str(self.clutter_model)
        return f"{self.method}, groups of {self.group_length}, {self.pulse_model} pulses"

    def __repr__(self) -> str:
        active = self.active_bins
        profile = power(self.ccir[..., active]).mean((0, 1, 2))
        strongest = [
            f"{self.delays[active[i]]} ({10 * np.log10(profile[i]):.1f} dB)"
            for i in np.argsort(-profile, kind="stable")[:_STRONGEST_SHOWN]
            if profile[i] > 0
        ]
        seconds = self.seconds or (self.trace[-1].seconds if self.trace else 0)
        doubt = self.bcrb_uncertainty_db
        rows = {
            "model": self.model_in_words,
            "ccir": " x ".join(map(str, self.ccir.shape)) + f", clutter in {len(active)} bins",
            "strongest delays": ", ".join(strongest) or "none",
            "noise variance": f"{self.noise_variance:.6g}",
            "bcrb": f"{self.bcrb:.6g}"
            + (f", the expected error, ± {doubt:.1f} dB" if doubt else ""),
            "converged": f"{'yes' if self.converged else 'no'}, after {len(self.trace)} iterations "
            f"of the {self.solver} solver in {seconds:.2f} s",
        }
        if self.detections is not None:
            rows["moving targets"] = str(len(self.detections))
        if self.tracks:
            rows["tracks"] = ", ".join(f"{row.id} at delay {row.delay:.1f}" for row in self.tracks)
        lines = [f"{name:<17}{value}" for name, value in rows.items()]
        lines += _table(self.detections) if self.detections else []
        lines += [f"found: {finding}" for finding in self.findings]
        return "\n".join(lines + [f"warning: {warning}" for warning in self.warnings])
