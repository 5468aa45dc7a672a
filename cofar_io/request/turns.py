"""What a request may say of targets, their filters and the next waveforms."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WrapValidator, create_model
from pydantic.json_schema import SkipJsonSchema

from estimator_core.radar.goals import DESIGN_OPTIONS
from estimator_core.radar.turn import MOST_TARGETS

from ..strict import Strict
from .declared import fields
from .values import Finite, Positive


class TargetHypothesis(Strict):
    delay: Annotated[int, Field(ge=-(1 << 40), le=1 << 40)] | SkipJsonSchema[None] = Field(
        None, description="Samples; one of the result's delays"
    )
    range_m: Finite | None = Field(None, description="In place of delay; goes to the nearest bin")
    doppler: Finite = Field(0.0, description="Cycles per pulse")
    doppler_hz: Finite | None = Field(None, description="In place of doppler; needs prf_hz")
    velocity_m_s: Finite | None = Field(
        None, description="Of approach, in place of doppler; needs prf_hz and carrier_hz"
    )
    angle_deg: float = Field(0.0, ge=-90, le=90, description="From broadside")
    elevation_deg: float | None = Field(None, ge=-90, le=90, description="If the array has height")
    power: Positive = Field(1.0, description="In the units of prior_variance")
    receiver_spacing: Positive = Field(0.5, description="Wavelengths; the estimate's if left out")
    transmitter_spacing: Positive | None = Field(
        None, description="M receiver spacings if left out"
    )

    def stated(self) -> dict[str, Any]:
        """The arguments of a `Target`."""
        unstated = {"receiver_spacing"} - self.model_fields_set
        return self.model_dump(exclude_none=True, exclude=unstated)


# MATLAB's jsonencode writes a list of one struct as a bare object.
Targets = Annotated[
    list[TargetHypothesis],
    Field(max_length=MOST_TARGETS),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]


def _tracks_or(value: object, listed: Callable[[object], object]) -> object:
    """A plain union would report a wrong target twice, once as not being the word."""
    if isinstance(value, str) and value != "tracks":
        raise ValueError('expected a list of targets, or "tracks"')
    return value if value == "tracks" else listed(value)


TargetsOrTracks = Annotated[
    Targets, WrapValidator(_tracks_or, json_schema_input_type=Targets | Literal["tracks"])
]
Design: type[Strict] = create_model(
    "Design",
    __base__=Strict,
    __doc__="The arguments of `design_waveform`.",
    **fields(DESIGN_OPTIONS),
)
