"""What a request for a bound, a filter or a waveform may say."""

from typing import Annotated

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from cofar_io.readers.layout import Count
from cofar_io.request.values import ComplexArray, Finite, Numbers, Positive, Waveforms
from cofar_io.strict import Strict
from estimator_core.model.windows import Window


class BoundRequest(Strict):
    """The arguments of `bcrb`."""

    waveforms: Waveforms = Field(description="One per transmitter")
    sample_rate_hz: Positive | None = Field(None, description="Needed for an lfm waveform")
    prior_variance: Numbers = Field(description="(R,) or (N, M, R)")
    noise_variance: Numbers = Field(description="One value, or one per receiver")
    pulses: Count = Field(1, description="K")
    receivers: Count | None = Field(None, description="M, unless prior_variance gives it")
    window: Window = Field("full", description="With R, it sets the record's length")
    pulse_covariance: ComplexArray | None = Field(
        None, description="(K, K); independent pulses if left out"
    )
    noise_autocorrelation: ComplexArray | None = Field(
        None, description="The noise's colour; its level stays noise_variance"
    )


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
    power: Positive = Field(1.0, description="In the units of prior_variance")
    receiver_spacing: Positive = Field(0.5, description="Wavelengths")
    transmitter_spacing: Positive | None = Field(
        None, description="M receiver spacings if left out"
    )


class FilterRequest(Strict):
    target: TargetHypothesis = Field(description="What the filter should pass")
    waveforms: Waveforms | None = Field(
        None, description="For the next dwell; the job's if left out"
    )
    sample_rate_hz: Positive | None = Field(None, description="For lfm; the job's if left out")
    include_weights: bool = Field(True, description="False answers with the SCNR alone")


class WaveformRequest(Strict):
    target: TargetHypothesis = Field(description="Whose SCNR is raised")
    constant_modulus: bool = Field(False, description="Move only the phases")
    max_iterations: int = Field(40, ge=1, le=10_000, description="Limit on L-BFGS steps")
