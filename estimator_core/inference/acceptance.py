"""The one rule by which a model takes over from another."""

from .budget import Budget

CONVERGED_MARGIN = 3.0  # nats; converged fits of one model differ by less
_ROUGH_MARGIN = 10.0  # the same for rough fits
_ROUGH_MARGIN_PER_SAMPLE = 5e-3  # a smaller gain is worth under 0.02 dB of noise


def rough_margin(samples: int) -> float:
    return max(_ROUGH_MARGIN, _ROUGH_MARGIN_PER_SAMPLE * samples)


def accepted(
    budget: Budget,
    model: str,
    began: float,
    gain: float | None,
    margin: float,
    *,
    simpler: bool = False,
) -> bool:
    """Whether a `gain` in penalised log evidence is clear of the fits' own `margin`, in nats.

    A doubt goes to the simpler model. With no evidence to compare, the residual test that called
    for the model decides. Either way it is logged, with the time since it `began`.
    """
    kept = gain is None or gain > (-margin if simpler else margin)
    budget.note(model, gain, began, kept=kept)
    return kept
