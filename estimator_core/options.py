"""Every option of `estimate`, declared once.

The library, the request schema, the client and the command all take an option's type, default,
limits and description from here. To add one, add a line to `KeywordOptions`.
"""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import NoneType
from typing import Annotated, Any, Literal, TypedDict, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from .numerics.checks import check_choice, check_finite, check_integer, check_positive
from .signals.kinds import OVERSAMPLING, OVERSAMPLING_TO_DETECT, SignalKind
from .signals.windows import Window

MethodChoice = Literal["auto", "cofbl", "cofgbl", "cofjbl", "cofjgbl"]
SolverChoice = Literal["auto", "exact", "cg"]
PulseModel = Literal["auto", "independent", "correlated", "angle_doppler"]
Update = Literal["fixed_point", "em"]


@dataclass(frozen=True)
class Option:
    default: Any
    description: str
    least: int | None = None  # a number with none must be positive, unless it is `signed`
    most: float | None = None  # that a request may ask for; the library has no such limit
    signed: bool = False
    array: Literal["real", "complex", "span", "rows"] | None = None
    flag: str | None = None  # a shorter spelling for the command
    kind: Any = None  # the annotated type less None, which `declared` fills in

    def check(self, name: str, value: object) -> None:
        """Arrays are checked later, against the records."""
        if self.array or (value is None and self.default is None):
            return
        if get_origin(self.kind) is Literal:
            check_choice(name, value, self.kind)
        elif get_origin(self.kind) is Sequence:
            for item in value if isinstance(value, list | tuple) else [value]:
                check_choice(name, item, get_args(self.kind)[0])
        elif self.kind is bool and value not in (True, False):
            raise ValueError(f"{name}: expected true or false")
        elif self.kind is int:
            check_integer(name, value, self.least or 0)
        elif self.kind is float:
            (check_finite if self.signed else check_positive)(name, value)


class PositionalOptions(TypedDict, total=False):
    """Those that `estimate` also takes by position. This list cannot grow."""

    method: Annotated[
        MethodChoice,
        Option("auto", "How prior variances are tied; auto chooses by penalised evidence."),
    ]
    group_length: Annotated[
        int | None,
        Option(
            None,
            "Bins per group under cofgbl and cofjgbl; by default chosen from the data.",
            least=1,
            most=1 << 40,
        ),
    ]
    solver: Annotated[
        SolverChoice,
        Option("auto", "exact factorises and cg never does; auto goes by time and memory."),
    ]
    window: Annotated[
        Window,
        Option(
            "full",
            "The bins to report: whole echoes (full), also those cut at the record's end (causal), "
            "or at either end (truncated).",
        ),
    ]
    pulse_model: Annotated[
        PulseModel | None,
        Option(
            None,
            "How clutter is tied across pulses, and under angle_doppler across "
            "antennas too; by default auto under the auto method, else independent.",
        ),
    ]
    noise_variance: Annotated[
        ArrayLike | None,
        Option(
            None, "Per sample: one value, or one per receiver. Learned by default.", array="real"
        ),
    ]
    noise_samples: Annotated[
        ArrayLike | None,
        Option(
            None, "(..., samples) of noise alone, which give its colour and level.", array="complex"
        ),
    ]
    seed: Annotated[
        int, Option(0, "For the CG probes and the model checks.", least=0, most=1 << 64)
    ]


class KeywordOptions(TypedDict, total=False):
    signal: Annotated[
        SignalKind,
        Option(
            "pulsed",
            "What a record is: the echoes of a pulse, one period of a periodic code, the beat "
            "samples of an fmcw chirp, the response at each frequency, or samples that are "
            "already gated in range.",
        ),
    ]
    frequency_step_hz: Annotated[
        float | None,
        Option(
            None,
            "From one sample of a sweep to the next; gives range in metres. By default the file's, "
            "or the chirp's.",
            signed=True,
            flag="--frequency-step",
        ),
    ]
    oversampling: Annotated[
        int | None,
        Option(
            None,
            f"Bins to each cell of a sweep's FFT; by default {OVERSAMPLING}, or "
            f"{OVERSAMPLING_TO_DETECT} with false_alarm_rate.",
            least=1,
            most=64,
        ),
    ]
    triangular: Annotated[
        bool, Option(False, "Every second record of a sweep goes back over the same frequencies.")
    ]
    time_multiplexed: Annotated[
        int | None,
        Option(
            None,
            "Transmitters that take turns. The receivers are then virtual, those of the first "
            "transmitter first. By default the layout's transmitters.",
            least=1,
            most=1024,
        ),
    ]
    noise_span: Annotated[
        Sequence[int] | None,
        Option(None, "[start, stop) samples of every record that hold noise alone.", array="span"),
    ]
    noise_autocorrelation: Annotated[
        ArrayLike | None,
        Option(None, "The noise's E[v(t + k) conj(v(t))] for k = 0, 1, ...", array="complex"),
    ]
    noise_per_receiver: Annotated[bool, Option(False, "Give each receiver its own noise level.")]
    receiver_filter: Annotated[
        ArrayLike | None, Option(None, "Causal taps to fold into the waveforms.", array="complex")
    ]
    ignore: Annotated[
        Sequence[str] | None,
        Option(None, "Impairments not to learn from the data; all leaves the paper's plain model."),
    ]
    memory_frames: Annotated[
        float,
        Option(
            8.0,
            "How many frames of a channel or a warm start the clutter's statistics are averaged "
            "over; 1 uses this frame alone.",
            most=1e6,
        ),
    ]
    update: Annotated[
        Update, Option("fixed_point", "MacKay's fixed_point rule, or the paper's slower em.")
    ]
    max_iterations: Annotated[
        int, Option(300, "Limit on E-steps, over all the models tried.", least=1, most=10**9)
    ]
    tolerance: Annotated[
        float,
        Option(1e-2, "Largest relative change of the learned values that counts as converged."),
    ]
    probes: Annotated[int, Option(32, "Rademacher probes per CG solve.", least=1, most=4096)]
    cg_tolerance: Annotated[
        float, Option(1e-2, "CG error, as a fraction of the posterior standard deviation.")
    ]
    max_cg_steps: Annotated[int, Option(1000, "Limit on each CG solve.", least=1, most=10**9)]
    deadline_s: Annotated[
        float | None,
        Option(
            None,
            "Seconds after which the estimate so far is returned; a job counts from acceptance.",
            most=1e7,
            flag="--deadline",
        ),
    ]
    sample_rate_hz: Annotated[
        float | None,
        Option(
            None,
            "Samples a second; gives range in metres. By default the file's.",
            flag="--sample-rate",
        ),
    ]
    prf_hz: Annotated[
        float | None,
        Option(
            None,
            "Pulses a second, from one transmitter if they take turns; gives Doppler in hertz. By "
            "default the file's.",
            flag="--prf",
        ),
    ]
    pulse_times_s: Annotated[
        ArrayLike | None,
        Option(
            None,
            "When each pulse was sent, if not evenly. Doppler is then sought within half of "
            "prf_hz, which is by default their mean rate.",
            array="real",
        ),
    ]
    carrier_hz: Annotated[
        float | None,
        Option(None, "With prf_hz, gives velocities. By default the file's.", flag="--carrier"),
    ]
    propagation_speed_m_s: Annotated[
        float | None,
        Option(
            None,
            "By default the file's, or else that of light; about 1500 in water.",
            flag="--speed",
        ),
    ]
    record_start_s: Annotated[
        float | None,
        Option(
            None,
            "From the start of a pulse to its record's first sample. By default the "
            "file's, or else 0. Under fmcw it moves the carrier, and not the ranges.",
            signed=True,
            flag="--record-start",
        ),
    ]
    receiver_spacing: Annotated[
        float | None,
        Option(None, "Between the receivers of a uniform line, in wavelengths; 0.5 by default."),
    ]
    transmitter_spacing: Annotated[
        float | None, Option(None, "The same for transmitters; by default M receiver spacings.")
    ]
    receiver_positions: Annotated[
        ArrayLike | None,
        Option(
            None,
            "A row of (along, up) for each receiver, in wavelengths, for any other array.",
            array="rows",
        ),
    ]
    transmitter_positions: Annotated[
        ArrayLike | None,
        Option(None, "The same for transmitters, in the order of any turns.", array="rows"),
    ]
    false_alarm_rate: Annotated[
        float | None,
        Option(None, "Per resolution cell, up to 0.01; asks for the list of moving targets."),
    ]
    frame_time_s: Annotated[
        float | None,
        Option(
            None,
            "When the dwell began, on any clock, for the tracks. By default frames follow one "
            "another without a gap.",
            signed=True,
            flag="--frame-time",
        ),
    ]
    target_size_m: Annotated[
        float | None, Option(None, "Entries this close in place may share one track; 1 by default.")
    ]
    target_speed_spread_m_s: Annotated[
        float | None, Option(None, "The same in speed, as of limbs or wheels; 3 by default.")
    ]
    target_acceleration_m_s2: Annotated[
        float | None,
        Option(None, "That a track must follow. By default 10, or less if the cells are fine."),
    ]
    range_doppler_maps: Annotated[
        bool,
        Option(True, "Whether a search for targets, or angle_doppler, also makes the two maps."),
    ]


class Options(PositionalOptions, KeywordOptions, total=False):
    """All of them."""


def declared(keys: type) -> dict[str, Option]:
    """The declarations in a TypedDict of annotated keys."""
    options = {}
    for name, hint in get_type_hints(keys, include_extras=True).items():
        kind, option = get_args(hint)
        if NoneType in get_args(kind):
            kind = get_args(kind)[0]
        options[name] = replace(option, kind=kind)
    return options


DECLARED = declared(Options)
DEFAULTS = cast(Options, {name: option.default for name, option in DECLARED.items()})


def pulse_model_of(options: Options) -> PulseModel:
    return options["pulse_model"] or ("auto" if options["method"] == "auto" else "independent")


def in_words(options: Options) -> tuple[str, ...]:
    """Those that are not at their default. Those that change with each frame are left out."""

    def shown(option: Option, value: Any) -> str:
        if option.array and option.array != "span" and np.size(value) > 1:
            return f"{np.size(value)} values"
        return ", ".join(
            f"{v:.10g}" if isinstance(v, float) else str(v) for v in np.ravel(value).tolist()
        )

    given: Mapping[str, Any] = options
    return tuple(
        f"{name} = {shown(option, value)}"
        for name, option in DECLARED.items()
        if (value := given[name]) is not None
        and name not in ("deadline_s", "frame_time_s", "pulse_times_s")
        and (option.array or value != option.default)
    )


def learns(options: Options, mechanism: str) -> bool:
    given = options["ignore"] or ()
    ignored = {given} if isinstance(given, str) else set(given)
    return not {mechanism, "all"} & ignored


def documented(options: Mapping[str, Option]) -> str:
    """A docstring's section that lists options."""
    entries = (
        textwrap.fill(
            f"{name}: {option.description}"
            + ("" if option.default is None else f" Default: {option.default!r}."),
            96,
            initial_indent=" " * 8,
            subsequent_indent=" " * 12,
        )
        for name, option in options.items()
    )
    return "\n    Keyword Args:\n" + "\n".join(entries) + "\n"
