"""Arrays and waveforms as JSON holds them. NumPy checks them, far quicker than pydantic."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema

from estimator_core.numerics.arrays import Array
from estimator_core.numerics.checks import numeric_array
from estimator_core.signals.waveforms import Sweep

from ..errors import InputError
from ..strict import Strict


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


class ComplexArray(Strict):
    real: Numbers = Field(description="Nested lists of numbers")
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
    type: Literal["lfm"] = Field(description="A linear chirp")
    bandwidth_hz: Finite = Field(description="How far the frequency moves")
    duration_s: Positive = Field(description="Length of the pulse")
    start_frequency_hz: Finite = Field(0.0, description="At baseband")
    sweep: Sweep = Field("up", description="Which way the frequency moves")
    amplitude: Positive = Field(1.0, description="Magnitude of every sample")


class Samples(ComplexArray):
    type: Literal["samples"] = Field(
        description="A waveform given sample by sample: (L,), or (K, L) if each pulse has its own"
    )


Waveform = Annotated[Chirp | Samples, Field(discriminator="type")]
# MATLAB's jsonencode writes a list of one struct as a bare object.
Waveforms = Annotated[
    list[Waveform],
    Field(min_length=1),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]
