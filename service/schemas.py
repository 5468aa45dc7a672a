"""What a request may say. Arrays are checked by NumPy, which is far quicker than pydantic."""

from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field, ValidationError, WithJsonSchema

from estimator_core.arrays import Array
from estimator_core.inputs import numeric_array
from estimator_core.model import Window
from estimator_core.options import MethodChoice, Options, PulseModel, SolverChoice, Update
from estimator_core.waveforms import Sweep
from worker.records import Lane

from .errors import InputError, field_messages
from .readers.layout import Count, Layout, Span
from .strict import Strict


def _nested_numbers(depth: int) -> dict[str, Any]:
    number = {"type": "number"}
    return (
        {"anyOf": [number, {"type": "array", "items": _nested_numbers(depth - 1)}]}
        if depth
        else number
    )


Numbers = Annotated[Any, WithJsonSchema(_nested_numbers(4))]
Positive = Annotated[float, Field(gt=0, le=1e100)]
Finite = Annotated[float, Field(ge=-1e100, le=1e100)]
ChannelName = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]


class ComplexArray(Strict):
    real: Numbers
    imag: Numbers = Field(None, description="Of the same shape as real; zero when left out")

    def values(self, field: str) -> Array:
        real = numeric_array(f"{field}.real", self.real, real=True)
        if self.imag is None:
            return real.astype(complex)
        imag = numeric_array(f"{field}.imag", self.imag, real=True)
        if imag.shape != real.shape:
            raise InputError(
                f"{field}.imag: expected the shape of real, {real.shape}; got {imag.shape}"
            )
        return np.asarray(real + 1j * imag)


class Chirp(Strict):
    type: Literal["lfm"]
    bandwidth_hz: Finite
    duration_s: Positive
    start_frequency_hz: Finite = 0.0
    sweep: Sweep = "up"
    amplitude: Positive = 1.0


class Samples(ComplexArray):
    type: Literal["samples"]


Waveform = Annotated[Chirp | Samples, Field(discriminator="type")]
# MATLAB's jsonencode writes a list of one struct as a bare object.
Waveforms = Annotated[
    list[Waveform],
    Field(min_length=1),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]


class EstimateRequest(Strict):
    """The arguments of `estimate`, and how to run the job."""

    received: ComplexArray | None = Field(None, description="(M, K, P), unless sent as a file")
    waveforms: Waveforms | None = Field(
        None, description="One per transmitter, unless sent as a file"
    )
    sample_rate_hz: Positive | None = None
    method: MethodChoice = Options.method
    group_length: Count | None = None
    solver: SolverChoice = Options.solver
    window: Window = Options.window
    pulse_model: PulseModel | None = None
    noise_variance: Numbers = Field(None, description="One value, or one per receiver")
    noise_samples: ComplexArray | None = None
    noise_span: Span | None = Field(None, description="[start, stop) samples that hold noise alone")
    noise_autocorrelation: ComplexArray | None = None
    noise_per_receiver: bool = False
    receiver_filter: ComplexArray | None = None
    update: Update = Options.update
    max_iterations: int = Field(Options.max_iterations, ge=1, le=10**9)
    tolerance: Positive = Options.tolerance
    probes: int = Field(Options.probes, ge=1, le=4096)
    cg_tolerance: Positive = Options.cg_tolerance
    max_cg_steps: int = Field(Options.max_cg_steps, ge=1, le=10**9)
    seed: int = Field(Options.seed, ge=0, lt=1 << 64)
    deadline_s: float | None = Field(None, gt=0, le=1e7, description="Counted from acceptance")
    channel: ChannelName | None = Field(None, description="Start from this channel's last estimate")
    priority: Lane | None = Field(None, description="By default loop for a channel, else batch")
    label: str | None = Field(None, max_length=200)
    layout: Layout | None = Field(None, description="Of received")
    waveforms_layout: Layout | None = None
    noise_layout: Layout | None = None


class BoundRequest(Strict):
    """The arguments of `bcrb`."""

    waveforms: Waveforms
    sample_rate_hz: Positive | None = None
    prior_variance: Numbers = Field(description="(R,) or (N, M, R)")
    noise_variance: Numbers = Field(description="One value, or one per receiver")
    pulses: Count = 1
    receivers: Count | None = None
    window: Window = "full"
    pulse_covariance: ComplexArray | None = None
    noise_autocorrelation: ComplexArray | None = None


class TargetHypothesis(Strict):
    delay: int = Field(ge=-(1 << 40), le=1 << 40, description="Samples; one of the result's delays")
    doppler: Finite = Field(0.0, description="Cycles per pulse")
    angle_deg: float = Field(0.0, ge=-90, le=90, description="From broadside")
    power: Positive = Field(1.0, description="In the units of prior_variance")
    receiver_spacing: Positive = Field(0.5, description="Wavelengths")
    transmitter_spacing: Positive | None = Field(
        None, description="M receiver spacings if left out"
    )


class FilterRequest(Strict):
    target: TargetHypothesis
    waveforms: Waveforms | None = Field(
        None, description="For the next dwell; the job's if left out"
    )
    sample_rate_hz: Positive | None = None
    include_weights: bool = True


class WaveformRequest(Strict):
    target: TargetHypothesis
    constant_modulus: bool = False
    max_iterations: int = Field(40, ge=1, le=10_000)


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], document: Any) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)
        raise InputError("\n".join(field_messages(found))) from None
