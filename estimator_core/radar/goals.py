"""What a design may ask for. The library, the API and the client all take its keys from here."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict, cast

from ..numerics.checks import numeric_array
from ..options import Option, declared
from .constraints import Band

_MOST_NOTCHES = 64


class DesignLimits(TypedDict, total=False):
    passband: Annotated[
        Sequence[float] | None,
        Option(None, "[lowest, highest] baseband frequency, in cycles per sample.", array="real"),
    ]
    passband_hz: Annotated[
        Sequence[float] | None,
        Option(None, "The same in hertz; needs a sample rate.", array="real"),
    ]
    notches: Annotated[
        Sequence[Sequence[float]] | None,
        Option(
            None,
            "[lowest, highest] of each band to keep clear, in cycles per sample.",
            array="real",
        ),
    ]
    notches_hz: Annotated[
        Sequence[Sequence[float]] | None, Option(None, "The same in hertz.", array="real")
    ]
    stopband_db: Annotated[
        float,
        Option(
            -25.0,
            "Most mean power density in each notch and outside the passband, against that of "
            "the same energy spread evenly over the band that is allowed.",
            signed=True,
        ),
    ]
    max_sidelobe_db: Annotated[
        float | None,
        Option(None, "Highest range sidelobe of each waveform, against its peak.", signed=True),
    ]
    estimation_weight: Annotated[
        float | None,
        Option(
            None,
            "From 0, which raises only the worst SCNR, to 1, which lowers only the next "
            "estimate's BCRB. Without it, the design serves the next dwell's detections.",
            signed=True,
        ),
    ]


class DesignOptions(DesignLimits, total=False):
    constant_modulus: Annotated[bool, Option(False, "Move only the phases.")]
    max_iterations: Annotated[int, Option(40, "Limit on the steps taken.", least=1, most=10_000)]


DESIGN_OPTIONS = declared(DesignOptions)


def resolve(given: Mapping[str, Any]) -> DesignOptions:
    """Every key, with defaults filled in and all checked that needs no estimate."""
    for name, value in given.items():
        if name not in DESIGN_OPTIONS:
            raise TypeError(f"design_waveform() got an unexpected keyword argument {name!r}")
        DESIGN_OPTIONS[name].check(name, value)
    chosen = {name: option.default for name, option in DESIGN_OPTIONS.items()} | dict(given)
    if not 0 <= (chosen["estimation_weight"] or 0) <= 1:
        raise ValueError(f"estimation_weight: expected 0 to 1; got {chosen['estimation_weight']}")
    for name in ("stopband_db", "max_sidelobe_db"):
        if chosen[name] is not None and not -120 <= chosen[name] < 0:
            raise ValueError(f"{name}: expected a level below 0, down to -120; got {chosen[name]}")
    return cast(DesignOptions, chosen)


def needs_a_target(options: Mapping[str, Any]) -> bool:
    return options.get("estimation_weight") not in (None, 1)


def bands(options: Mapping[str, Any], name: str, sample_rate_hz: float | None) -> list[Band]:
    """Those of "passband" or "notches", in cycles per sample."""
    given, scale, several = options[name], 1.0, name == "notches"
    if options[f"{name}_hz"] is not None:
        if given is not None:
            raise ValueError(f"{name}: expected only one of {name} and {name}_hz")
        if sample_rate_hz is None:
            raise ValueError(f"{name}_hz: needs an estimate that was given sample_rate_hz")
        name, given, scale = f"{name}_hz", options[f"{name}_hz"], sample_rate_hz
    if given is None or (several and isinstance(given, list | tuple) and not given):
        return []
    edges = numeric_array(name, given, real=True) / scale
    if edges.shape[-1:] != (2,) or edges.ndim > 1 + several or edges.size > 2 * _MOST_NOTCHES:
        each = f" for each of at most {_MOST_NOTCHES}" * several
        raise ValueError(f"{name}: expected [lowest, highest]{each}; got shape {edges.shape}")
    found = [(float(low), float(high)) for low, high in edges.reshape(-1, 2)]
    if not all(-1 <= low < high <= min(low + 1, 1) for low, high in found):
        raise ValueError(
            f"{name}: expected lowest < highest, at most {scale:g} apart and within ±{scale:g}"
        )
    return found
