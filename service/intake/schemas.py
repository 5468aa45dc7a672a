"""What a request for a bound, a filter or a waveform may say."""

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from cofar_io.readers.common.layout import Count, Layout
from cofar_io.request.turns import Design, TargetHypothesis, Targets
from cofar_io.request.values import ComplexArray, Numbers, Positive, Waveforms
from cofar_io.strict import Strict
from estimator_core.signals.kinds import SignalKind
from estimator_core.signals.windows import Window


class InspectRequest(Strict):
    layout: Layout | None = Field(None, description="To preview; else the suggested one")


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
    signal: SignalKind = Field("pulsed", description="Under a sweep, R over L is the oversampling")


class FilterRequest(Strict):
    target: TargetHypothesis = Field(description="What the filter should pass")
    waveforms: Waveforms | None = Field(
        None, description="For the next dwell; the job's if left out"
    )
    sample_rate_hz: Positive | None = Field(None, description="For lfm; the job's if left out")
    include_weights: bool = Field(True, description="False answers with the SCNR alone")


class WaveformRequest(Design):
    target: TargetHypothesis | SkipJsonSchema[None] = Field(
        None, description="Whose SCNR is raised"
    )
    targets: Targets = Field([], description="Several, of which the worst SCNR is raised")
