"""Tries each cut in turn."""

from collections.abc import Callable

import numpy as np

from ..inference.budget import Budget
from ..options import Options
from ..result import Result
from ..signals.waveforms import as_sent
from . import by_pulses, by_range, by_receivers, plan
from .joining import Earlier, Estimator, Run

_WAYS: dict[plan.Axis, Callable[[Run], Result | None]] = {
    "receiver": by_receivers.estimate,
    "pulse": by_pulses.estimate,
    "sample": by_range.estimate,
}


def in_blocks(
    received: object,
    waveforms: object,
    options: Options,
    earlier: Earlier,
    budget: Budget,
    one: Estimator,
) -> Result | None:
    """None where the recording is small, or must stay whole."""
    if (
        not isinstance(received, np.ndarray)
        or received.ndim > 3
        or received.size <= plan.MOST_WHOLE
    ):
        return None
    records = received[(None,) * (3 - received.ndim)]
    taps = 1 if options["receiver_filter"] is None else np.size(options["receiver_filter"])
    sent = as_sent(waveforms)
    length = sent.shape[-1] + max(taps, 1) - 1
    irregular = sent.ndim == 3 or options["pulse_times_s"] is not None
    for cut in plan.cuts(records.shape, length, options, irregular=irregular):
        if found := _WAYS[cut.axis](Run(records, length, options, earlier, cut, budget, one)):
            return found
    return None
