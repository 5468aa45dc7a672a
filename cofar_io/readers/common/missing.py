"""Samples that a file marks as absent: fill values, and gaps in time. They come out masked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimator_core.numerics.arrays import Array

from ...errors import LimitError
from .layout import Parts
from .variables import Box, Variable

_MOST_FILLED = 1 << 22  # or as many as are stored, so that a small file cannot ask for gigabytes


def _equals(values: Array, fill: Any) -> Array:
    return np.asarray(np.isnan(values) if np.isnan(fill) else values == fill)


def unpacked(variable: Variable, attributes: Mapping[str, Any], fill: Any = None) -> Variable:
    """Under netCDF's conventions. `fill` is the container's own, for want of a `_FillValue`."""
    if fill is not None and np.asarray(fill).dtype.names:
        fill = fill[0]
    marks = [attributes.get("_FillValue", fill), attributes.get("missing_value")]
    fills = [
        value
        for mark in marks
        if mark is not None
        for value in np.ravel(mark)
        if value.dtype.kind in "iufc"
    ]
    scale, offset = (
        np.ravel(attributes.get(*key))[0] for key in (("scale_factor", 1), ("add_offset", 0))
    )
    unsigned, scaled = attributes.get("_Unsigned") in ("true", b"true"), scale != 1 or offset != 0
    if not (fills or scaled or unsigned):
        return variable

    def value(part: Array) -> Array:
        if unsigned and part.dtype.kind == "i":
            part = part.view(part.dtype.str.replace("i", "u"))
        return np.asarray(part * np.float64(scale) + offset) if scaled else part

    def load(box: Box) -> Parts:
        parts = variable.load(box)
        absent = np.any([np.all([_equals(part, f) for part in parts], 0) for f in fills], 0)
        return tuple(np.ma.array(value(part), mask=absent) for part in parts)

    return replace(
        variable, load=load, dtypes=tuple(value(np.zeros(1, d)).dtype for d in variable.dtypes)
    )


def with_gaps(variable: Variable, stored: Sequence[int], true: Sequence[int]) -> Variable:
    """Moves runs that begin at `stored` places along the first axis to their `true` ones."""
    starts, lengths = np.array(stored), np.diff(stored, append=variable.shape[0])
    jumps = (np.diff(np.array(true, float)) - lengths[:-1]).round()
    if (jumps < 0).any():
        doubt = (
            f"The recording's time steps back at sample {starts[1:][jumps < 0][0]:,}, as after a "
            "restart. The samples were joined as they stand; keep only those on one side of it."
        )
        variable = replace(variable, warnings=(*variable.warnings, doubt))
    lost = np.maximum(jumps, 0)
    if not lost.any():
        return variable
    places = starts + np.cumsum([0, *np.minimum(lost, 1 << 40).astype(int)])
    shape = (int(places[-1] + lengths[-1]), *variable.shape[1:])

    def load(box: Box) -> Parts:
        first, last, _ = (box or (slice(None),))[0].indices(shape[0])
        present = np.clip(np.minimum(places + lengths, last) - np.maximum(places, first), 0, None)
        if (filled := last - first - present.sum()) > (most := max(_MOST_FILLED, lengths.sum())):
            raise LimitError(
                f"its gaps in time would take {filled:,} samples to fill; expected at most "
                f'{most:,}. Keep a span without them by the layout\'s "samples" or "pulses"'
            )
        wanted = np.arange(first, last)
        run = np.maximum(np.searchsorted(places, wanted, "right") - 1, 0)
        into = wanted - places[run]
        source = starts[run] + np.minimum(into, lengths[run] - 1)
        span = slice(int(source[0]), int(source[-1]) + 1)
        parts = [np.ma.array(part[source - span.start]) for part in variable.load((span, *box[1:]))]
        for part in parts:
            part[into >= lengths[run]] = np.ma.masked
        return tuple(parts)

    note = (
        f"The recording declares {np.count_nonzero(lost)} gap(s) of {lost.sum():,.0f} "
        "samples in all. Later samples keep their true places. If you can, keep a span with none."
    )
    return replace(variable, shape=shape, load=load, warnings=(*variable.warnings, note))
