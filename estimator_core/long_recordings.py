"""Estimates a very long recording in blocks of pulses, so that the workspace stays small."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .learning.monitor import Callback, Monitor
from .learning.selection import MAX_AUTO_PULSES
from .numerics.arrays import Array
from .options import Options, in_words, pulse_model_of
from .result import Iteration, Result, WarmStart

MOST_WHOLE = 1 << 25  # samples; their workspace is about 4 GB
_BLOCK_SAMPLES = 1 << 22
_FEWEST_PULSES = 16  # in a block; variances learned from fewer cost over 0.1 dB
_AVERAGED = (
    "prior_variance",
    "posterior_variance",
    "hyperparameters",
    "matched_filter_power",
    "receiver_noise_variance",
    "noise_variance",
)

Estimator = Callable[[Array, Options, Result | WarmStart | None, Callback], Result]


def blocks_of(received: object, options: Options) -> list[slice]:
    """Of pulses; none where the recording is small, or the options need it whole."""
    if (
        not isinstance(received, np.ndarray)
        or received.ndim not in (2, 3)
        or received.size <= MOST_WHOLE
    ):
        return []
    if options["false_alarm_rate"] or pulse_model_of(options) not in ("auto", "independent"):
        return []
    pulses = received.shape[-2]
    count = min(-(-received.size // _BLOCK_SAMPLES), pulses // _FEWEST_PULSES)
    edges = np.linspace(0, pulses, count + 1).astype(int).tolist()
    return [slice(*pair) for pair in pairwise(edges)] if count > 1 else []


def _merged(total: Result, block: Result, span: slice) -> Result:
    """The fields of the blocks so far, and of one more."""
    share = (span.stop - span.start) / span.stop
    fields: dict[str, Any] = {
        name: (1 - share) * getattr(total, name) + share * getattr(block, name)
        for name in _AVERAGED
    }
    for name, shift in (("spoiled_spans", [0, span.start, 0, 0]), ("dropped_pulses", span.start)):
        before, own = getattr(total, name), getattr(block, name)
        parts = [before] * (before is not None) + ([] if own is None else [own + shift])
        fields[name] = np.concatenate(parts) if parts else None
    return replace(
        block,
        **fields,
        bcrb=total.bcrb + block.bcrb,
        converged=total.converged and block.converged,
        warnings=tuple(dict.fromkeys(total.warnings + block.warnings)),
        findings=total.findings or block.findings,
        model_scores=total.model_scores,
        warm_started=total.warm_started,
    )


def estimate(
    received: Array,
    blocks: list[slice],
    options: Options,
    earlier: Result | WarmStart | None,
    callback: Callback | None,
    one: Estimator,
) -> Result | None:
    """Each block is a frame that remembers all before it. None if the pulses must stay together."""
    overall = Monitor(callback, 1 << 62, options["deadline_s"])

    def observe(row: Iteration) -> bool:
        overall.record(replace(row, iteration=len(overall.trace) + 1, seconds=overall.seconds))
        return overall.stop_reason is not None

    own: Options = {**options, "memory_frames": 1e6}
    if received.shape[-2] > MAX_AUTO_PULSES:
        own["pulse_model"] = "independent"
    total = earlier = one(received[..., blocks[0], :], own, earlier, observe)
    if total.pulse_model != "independent":
        return None
    own.update(
        {"method": total.method, "group_length": total.group_length, "pulse_model": "independent"}
    )
    shape = (*total.ccir.shape[:2], received.shape[-2], total.ccir.shape[3])
    ccir = np.empty(shape, np.result_type(received, np.complex64))
    ccir[:, :, blocks[0]] = total.ccir
    for span in blocks[1:]:
        try:
            earlier = one(received[..., span, :], own, earlier, observe)
        except ValueError as error:
            raise ValueError(f"{error} (counting from pulse {span.start})") from None
        ccir[:, :, span], total = earlier.ccir, _merged(total, earlier, span)
    note = (
        f"A long recording, estimated in {len(blocks)} blocks of pulses. The figures of the "
        "hardware are the last block's."
    )
    return replace(
        total,
        ccir=ccir,
        trace=tuple(overall.trace),
        findings=(*total.findings, note),
        options_used=in_words(options),
        frames_remembered=1.0,
        memory=None,
    )
