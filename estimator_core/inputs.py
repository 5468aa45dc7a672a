"""Checks the arrays given to `estimate`. Every error begins with the argument's name."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .conditioning import whitening, wraparound
from .numerics.arrays import Array
from .numerics.checks import check_integer, numeric_array, vector
from .options import DECLARED, Options, learns
from .signals.kinds import OVERSAMPLING_TO_DETECT, SWEPT, Signal, Sweep, signal_for
from .signals.operator import SignalOperator
from .signals.steering import Geometry, as_rows
from .signals.timing import Timing
from .signals.units import POSITIONS, STATED_OPTIONS
from .signals.waveforms import as_sent, for_pulses, typical

_HIGHEST_FALSE_ALARM_RATE = 0.01  # above it, peaks of noise merge and the rate is not kept
_ONLY_FOR = {
    "window": ("pulsed",),
    "noise_span": ("pulsed",),
    "noise_autocorrelation": ("pulsed",),
    "receiver_filter": ("pulsed", "periodic"),
    "frequency_step_hz": SWEPT,
    "oversampling": SWEPT,
    "triangular": SWEPT,
}


def noise_variances(values: object, receivers: int) -> Array:
    """(M,) positive variances from one, or from one per receiver."""
    array = numeric_array("noise_variance", values, real=True)
    if array.ndim > 1 or array.size not in (1, receivers) or array.min() <= 0:
        raise ValueError(
            f"noise_variance: expected one positive number, or {receivers} for the receivers"
        )
    return np.broadcast_to(array, (receivers,)).copy()


def whitener_for(lags: Array, samples: int) -> whitening.Whitener:
    if len(lags) > max(samples // 4, 1):
        raise ValueError(
            f"noise_autocorrelation: expected at most {max(samples // 4, 1)} lags, "
            f"a quarter of the record; got {len(lags)}"
        )
    return whitening.from_autocorrelation(lags)


@dataclass(frozen=True)
class Inputs:
    received: Array  # (M, K, P), as the signal observes them
    sent: Array  # (N, L) waveforms, or (N, K, L) if the pulses differ
    signal: Signal
    model: SignalOperator  # of the records as received
    noise: whitening.KnownNoise
    options: Options
    timing: Timing
    warnings: tuple[str, ...] = ()

    @cached_property
    def waveforms(self) -> Array:
        """(N, L); typical ones if the pulses differ."""
        return typical(self.sent)


def noise_only(received: Array, samples: ArrayLike | None, span: Sequence[int] | None) -> Array:
    name = "noise_samples" if span is None else "noise_span"
    if span is None:
        rows = np.atleast_1d(numeric_array(name, samples))
    else:
        if np.shape(span) != (2,):
            raise ValueError(f"{name}: expected (start, stop); got {span!r}")
        for edge in span:
            check_integer(name, edge, 0)
        if not span[0] < span[1] <= received.shape[2]:
            raise ValueError(f"{name}: expected start < stop ≤ {received.shape[2]}; got {span!r}")
        rows = np.asarray(received[..., span[0] : span[1]], complex)
    if rows.shape[-1] < 2 or rows.size < 16:
        raise ValueError(
            f"{name}: expected at least 16 samples, in runs along the last axis; "
            f"got shape {rows.shape}"
        )
    if not rows.any():
        raise ValueError(f"{name}: expected noise; every sample is zero")
    return rows


def _check_detection(options: Options, pulses: int) -> None:
    rate = options["false_alarm_rate"]
    if rate is not None and rate > _HIGHEST_FALSE_ALARM_RATE:
        raise ValueError(
            f"false_alarm_rate: expected at most {_HIGHEST_FALSE_ALARM_RATE}; got {rate}"
        )
    if rate is not None and pulses < 2:
        raise ValueError("false_alarm_rate: motion takes at least 2 pulses to see; got 1")


def _signed(records: Array) -> tuple[Array, tuple[str, ...]]:
    if (found := wraparound.unwrapped(records)) is None:
        return records, ()
    warning = (
        f"The samples look like signed {found[1]}-bit numbers that were read as unsigned, so their "
        "signs were restored. Read them as signed, above all before a filter is applied to them."
    )
    return found[0], (warning,)


def _check_signal(shape: tuple[int, ...], waveforms: Array, taps: int, options: Options) -> None:
    kind, length, given = options["signal"], waveforms.shape[-1], cast(dict[str, Any], options)
    for name, kinds in _ONLY_FOR.items():
        default = DECLARED[name].default
        stated = given[name] is not None and (default is None or given[name] != default)
        if stated and kind not in kinds:
            raise ValueError(f'{name}: it has no meaning under signal="{kind}"; leave it out')
    if options["frequency_step_hz"] == 0:
        raise ValueError("frequency_step_hz: expected a number other than zero")
    if shape[0] % (turns := options["time_multiplexed"] or 1):
        raise ValueError(
            f"time_multiplexed: expected {turns} transmitters to divide the {shape[0]} "
            "virtual receivers"
        )
    if kind == "pulsed" and shape[2] < length + taps - 1:
        raise ValueError(
            f"received: expected records of at least the waveform's {length + taps - 1} samples "
            f"along the last axis; got shape {shape}"
        )
    if kind != "pulsed" and shape[2] != length:
        raise ValueError(
            f'received: under signal="{kind}", expected records as long as the waveform, {length} '
            f"samples; got shape {shape}. The layout's pri_samples cuts a stream into records"
        )
    if kind == "fmcw" and not _is_dechirped(waveforms):
        raise ValueError(
            'waveforms: under signal="fmcw", expected the chirp\'s LFM parameters, or (N, K, 1) '
            "codes from chirp to chirp, and not its samples"
        )


def _is_dechirped(sent: Array) -> bool:
    """Whether each has one phase throughout. Only codes can tell several transmitters apart."""
    turned = sent * sent.sum(-1, keepdims=True).conj()
    steady = np.all(np.abs(turned.imag) <= 1e-6 * turned.real)
    return bool(steady and (sent.ndim == 3 or len(sent) == 1))


def _check_agile(options: Options, sent: Array, timing: Timing) -> None:
    turns, irregular = (options["time_multiplexed"] or 1) > 1, sent.ndim == 3 or not timing.is_even
    if turns and irregular:
        raise ValueError(
            "time_multiplexed: expected pulses that are alike and evenly spaced. Give the real "
            "receivers, and (N, K, L) waveforms that are zero while a transmitter is silent"
        )
    if options["triangular"] and (turns or irregular):
        raise ValueError("triangular: expected one transmitter, and sweeps alike and evenly spaced")
    if sent.ndim == 3 and options["pulse_model"] == "correlated":
        raise ValueError(
            'pulse_model: "correlated" needs the same waveforms in every pulse. Where they '
            'differ, "angle_doppler" ties the pulses together, and "auto" chooses it if it helps'
        )


def _sweep_share(options: Options, samples: int) -> float:
    """Of the interval between records. Unless the rates say otherwise, a sweep fills it."""
    rate, prf = options["sample_rate_hz"], options["prf_hz"]
    return min(samples * prf / rate, 1.0) if rate and prf else 1.0


def check_inputs(
    received: ArrayLike, waveforms: object, options: Options, *, keep_single: bool = False
) -> Inputs:
    """`keep_single` spares a copy of complex64 records, for a caller that only checks them."""
    noise_variance, receiver_filter = options["noise_variance"], options["receiver_filter"]
    noise_samples, noise_span = options["noise_samples"], options["noise_span"]
    noise_autocorrelation = options["noise_autocorrelation"]
    if options["memory_frames"] < 1:
        raise ValueError(f"memory_frames: expected at least 1; got {options['memory_frames']}")
    records = numeric_array("received", received, keep_single=keep_single)
    if not 1 <= records.ndim <= 3:
        raise ValueError(f"received: expected shape (M, K, P), (K, P) or (P,); got {records.shape}")
    records = records.reshape((1,) * (3 - records.ndim) + records.shape)
    records, warnings = _signed(records) if learns(options, "clipping") else (records, ())
    transmitted = for_pulses(as_sent(waveforms), records.shape[1])
    timing = Timing.of(options["pulse_times_s"], options["prf_hz"], records.shape[1])
    taps = vector("receiver_filter", [1.0] if receiver_filter is None else receiver_filter)
    _check_signal(records.shape, transmitted, len(taps), options)
    _check_agile(options, transmitted, timing)
    Geometry.of(options).places(len(transmitted), len(records))
    signal = signal_for(
        options["signal"],
        transmitted,
        window=options["window"],
        receiver_filter=taps,
        oversampling=options["oversampling"]
        or (OVERSAMPLING_TO_DETECT if options["false_alarm_rate"] else None),
        frequency_step_hz=options["frequency_step_hz"],
        time_multiplexed=options["time_multiplexed"],
        mirrored=options["signal"] in SWEPT and not (records.imag.any() or transmitted.imag.any()),
        triangular=_sweep_share(options, records.shape[2]) if options["triangular"] else None,
    )
    records = signal.observed(records)
    receivers, _, samples = records.shape
    model = signal.dwell_operator(transmitted, samples)

    if sum(source is not None for source in (noise_samples, noise_span, noise_autocorrelation)) > 1:
        raise ValueError(
            "noise_samples: give only one of noise_samples, noise_span and noise_autocorrelation"
        )
    noise, per_receiver = whitening.KnownNoise(), options["noise_per_receiver"]
    if noise_autocorrelation is not None:
        lags = vector("noise_autocorrelation", noise_autocorrelation)
        noise = whitening.KnownNoise(
            whitener_for(lags, samples), None if per_receiver else lags[:1].real
        )
    elif noise_samples is not None or noise_span is not None:
        rows = noise_only(records, noise_samples, noise_span)
        if per_receiver and receivers > 1 and (rows.ndim < 2 or len(rows) != receivers):
            raise ValueError(
                f"noise_samples: with noise_per_receiver the first axis must hold the {receivers} "
                f"receivers; got shape {rows.shape}"
            )
        longest = samples // 8 * (options["signal"] == "pulsed")  # others take the level alone
        noise = whitening.measure(rows, longest, receivers if per_receiver else 1)
    if noise_variance is not None:
        noise = whitening.KnownNoise(noise.whitener, noise_variances(noise_variance, receivers))
    _check_detection(options, records.shape[1])
    return Inputs(records, transmitted, signal, model, noise, options, timing, warnings)


def stated(inputs: Inputs) -> dict[str, Any]:
    """The fields of a result that say what its signal was, and in what units."""
    fields = {name: cast(dict[str, Any], inputs.options)[name] for name in STATED_OPTIONS}
    if (times_s := inputs.options["pulse_times_s"]) is not None and np.size(times_s) > 1:
        mean_rate = (np.size(times_s) - 1) / float(np.ptp(np.asarray(times_s, float)))
        fields["prf_hz"] = fields["prf_hz"] or mean_rate
    for name in POSITIONS:
        fields[name] = None if fields[name] is None else as_rows(name, fields[name])
    if not inputs.timing.is_even:
        fields["pulse_times_s"] = inputs.timing.every / fields["prf_hz"]
    if inputs.model.is_agile:
        fields["pulse_waveforms"] = inputs.sent
    if isinstance(inputs.signal, Sweep):
        span_hz = abs(fields["frequency_step_hz"] or 0) * inputs.model.fft_size
        fields["triangular_share"] = inputs.signal.triangular
        fields["oversampling"] = inputs.signal.oversampling
        fields["delay_step_s"] = 1 / span_hz if span_hz else None
    return fields


@dataclass(frozen=True, eq=False)
class Live:
    """The receivers and pulses that hold anything: a record that never changes holds nothing."""

    receivers: Array
    pulses: Array
    shape: tuple[int, ...]  # of all the records

    @classmethod
    def of(cls, received: Array, options: Options) -> "Live":
        alive = np.ones(received.shape[:2], bool)
        if learns(options, "missing") and received.shape[2] > 1:
            suspect = received[..., 0] == received[..., -1]
            alive[suspect] = (received[suspect] != received[suspect][:, :1]).any(1)
        alive |= not alive.any()
        return cls(np.flatnonzero(alive.any(1)), np.flatnonzero(alive.any(0)), received.shape)

    @cached_property
    def dead(self) -> Array:
        return np.delete(np.arange(self.shape[0]), self.receivers)

    @cached_property
    def dropped(self) -> Array:
        return np.delete(np.arange(self.shape[1]), self.pulses)

    def select(self, records: Array) -> Array:
        if (len(self.receivers), len(self.pulses)) == self.shape[:2]:
            return records
        return np.asarray(records[np.ix_(self.receivers, self.pulses)])

    def spread(self, values: Array, axis: int = 0, fill: Array | float = 0) -> Array:
        """Values over the live receivers, with `fill` for the dead ones."""
        if len(self.receivers) == self.shape[0]:
            return values
        whole = np.empty(
            (*values.shape[:axis], self.shape[0], *values.shape[axis + 1 :]), values.dtype
        )
        whole[...] = fill
        whole[(slice(None),) * axis + (self.receivers,)] = values
        return whole
