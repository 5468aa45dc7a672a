"""`layout`: how an array in a file maps to receivers, pulses and samples."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimator_core.numerics.arrays import Array

from ...errors import InputError
from ...strict import Strict
from .boards import BoardName

Axis = Literal["receiver", "transmitter", "pulse", "sample", "stacked", "iq", "frame"]
Count = Annotated[int, Field(ge=1, le=1 << 40)]
Index = Annotated[int, Field(ge=0, le=1 << 40)]
Span = Annotated[list[Index], Field(min_length=2, max_length=2)]
Name = Annotated[str, Field(min_length=1, max_length=500)]

SAMPLE_FORMAT = r"^[cr]((f32|f64|i32|i16|u32|u16)(_le|_be)?|i8|u8)$"

# Samples are carried as (values,) or (real, imaginary), and stay views until they are combined.
Parts = tuple[Array, ...]


class Layout(Strict):
    """Describes one file. Every key is optional; they apply in the order listed."""

    format: str | None = Field(
        None, pattern=SAMPLE_FORMAT, description="Raw sample type, as SigMF names it"
    )
    header_bytes: Index = Field(0, description="Bytes to skip in a raw file")
    iq_order: Literal["iq", "qi", "iiqq", "blocks"] = Field(
        "iq",
        description="qi if Q comes first. In a raw file, iiqq for two I and then two Q, or blocks "
        "for all of I and then all of Q",
    )
    decimal: Literal[".", ","] | None = Field(None, description="Decimal mark of a CSV file")
    captures: Literal["pulses", "stream"] | None = Field(
        None, description="What SigMF captures are"
    )
    variable: Name | None = Field(
        None, description="Array to read; dots lead into structs and groups"
    )
    imag_variable: Name | None = Field(None, description="Array that holds the imaginary part")
    shape: list[Count | Literal[-1]] | None = Field(
        None, min_length=1, max_length=5, description="Reshapes the array; one -1 is inferred"
    )
    order: Literal["C", "F"] = Field(
        "C", description="Of that reshape: row-major, or column-major as in MATLAB"
    )
    axes: list[Axis] | None = Field(
        None, min_length=1, max_length=5, description="What each axis of the array is"
    )
    receivers: Count | None = Field(
        None, description="Of a stacked axis, or interleaved in a raw file"
    )
    offset_samples: Index = Field(0, description="Samples before the first pulse")
    pri_samples: Count | None = Field(None, description="Cuts a stream into pulses")
    pulses_per_frame: Count | None = Field(
        None, description="Cuts the pulses into frames; it counts those of every transmitter"
    )
    frame: Index | None = Field(None, description="The one frame to read, from 0")
    frame_period_s: float | None = Field(
        None, gt=0, le=1e9, description="From the start of one frame to that of the next"
    )
    transmitters: Count | None = Field(
        None,
        description="That take turns from pulse to pulse; each makes its own virtual receivers",
    )
    transmitter_order: list[Annotated[int, Field(ge=1, le=1024)]] | None = Field(
        None, min_length=1, max_length=1024, description="Their numbers on the board, turn by turn"
    )
    board: BoardName | None = Field(None, description="Gives the positions of the antennas")
    pulses: Span | None = Field(None, description="[start, stop) pulses to keep")
    samples: Span | None = Field(None, description="[start, stop) samples of each pulse to keep")
    zero_level: float | None = Field(
        None, ge=-1e30, le=1e30, description="Stored value that means zero"
    )

    @property
    def turns(self) -> int | None:
        return self.transmitters or len(self.transmitter_order or ()) or None


def _reshape(array: Array, shape: list[int], order: Literal["C", "F"]) -> Array:
    known = math.prod(size for size in shape if size > 0)
    unknown = shape.count(-1)
    if unknown > 1 or (array.size % known if unknown else array.size != known):
        raise InputError(
            f"shape {shape} does not fit the {array.size} values of shape {list(array.shape)}"
        )
    return array.reshape(shape, order=order)


def _fit_axes(array: Array, axes: list[Axis]) -> Array:
    """Allow for the singleton axes that MATLAB drops from the end or adds to a vector."""
    if len(set(axes)) < len(axes) or ("sample" in axes) == ("stacked" in axes):
        raise InputError(f'axes {axes} must name each axis once, with either "sample" or "stacked"')
    shape = list(array.shape) + [1] * (len(axes) - array.ndim)
    if len(shape) > len(axes):
        shape = [size for size in shape if size > 1] or [1]
        if len(shape) != len(axes):
            raise InputError(f"axes {axes} do not fit an array of shape {list(array.shape)}")
    return array.reshape(shape)


def _select(array: Array, axis: int, span: list[int] | None, name: str, unit: int = 1) -> Array:
    if span is None:
        return array
    count = array.shape[axis] // unit
    if not span[0] < span[1] <= count:
        raise InputError(f"{name} {span} must be [start, stop) within the {count} there are")
    return array[(slice(None),) * axis + (slice(span[0] * unit, span[1] * unit),)]


def _to_records(array: Array, axes: list[Axis], layout: Layout) -> Array:
    """A view as (frames, receivers or transmitters, pulses, samples), before any turns."""
    names = ["receiver" if axis == "transmitter" else axis for axis in axes]
    if "stacked" in names:
        where = names.index("stacked")
        length, count = array.shape[where], layout.receivers
        if count is None or length % count or "receiver" in names:
            raise InputError(
                f'a "stacked" axis of {length} needs "receivers" to divide it, '
                'and no "receiver" axis'
            )
        array = array.reshape(*array.shape[:where], count, -1, *array.shape[where + 1 :])
        names[where : where + 1] = ["receiver", "sample"]
    order = ("frame", "receiver", "pulse", "sample")
    missing = [name for name in order if name not in names]
    array = array[(..., *[None] * (4 - array.ndim))]
    array = array.transpose([[*names, *missing].index(name) for name in order])
    if layout.receivers not in (None, array.shape[1]):
        raise InputError(f"receivers is {layout.receivers}, but the array has {array.shape[1]}")
    array = _in_frames(_in_pulses(array, layout), layout.pulses_per_frame)
    if array.shape[2] % (turns := layout.turns or 1):
        raise InputError(f"transmitters is {turns}, which must divide the {array.shape[2]} pulses")
    return _select(_select(array, 2, layout.pulses, "pulses", turns), 3, layout.samples, "samples")


def _in_pulses(array: Array, layout: Layout) -> Array:
    if layout.offset_samples >= array.shape[3]:
        raise InputError(f"offset_samples must be below the {array.shape[3]} samples there are")
    array = array[..., layout.offset_samples :]
    if not (period := layout.pri_samples):
        return array
    *outer, pulses, samples = array.shape
    if pulses > 1 or period > samples:
        raise InputError(
            f"pri_samples cuts one stream of at least {period} samples per receiver; "
            f"got {pulses} of {samples}"
        )
    return array[:, :, 0, : samples // period * period].reshape(*outer, -1, period)


def _in_frames(array: Array, length: int | None) -> Array:
    if not length:
        return array
    frames, receivers, pulses, samples = array.shape
    if frames > 1 or length > pulses:
        raise InputError(
            f"pulses_per_frame cuts one run of at least {length} pulses; got {frames} of {pulses}"
        )
    whole = array[0, :, : pulses // length * length]
    return whole.reshape(receivers, -1, length, samples).swapaxes(0, 1)


def by_turn(records: Array, turns: int) -> Array:
    """(M, K, P) as the (turns · M, K / turns, P) of virtual receivers."""
    each = records.reshape(len(records), -1, turns, records.shape[2]).transpose(2, 0, 1, 3)
    return each.reshape(-1, *each.shape[2:])


def shaped(parts: Parts, layout: Layout) -> Parts:
    return (
        parts
        if layout.shape is None
        else tuple(_reshape(p, list(layout.shape), layout.order) for p in parts)
    )


def arrange(parts: Parts, axes: list[Axis], layout: Layout) -> Parts:
    """Four-axis records from shaped parts, without copying where strides allow."""
    if {"receiver", "transmitter"} <= set(axes):
        raise InputError(
            'axes name "transmitter" for waveforms and "receiver" for records, not both'
        )
    parts = tuple(_fit_axes(part, axes) for part in parts)
    if "iq" in axes:
        where = axes.index("iq")
        if is_complex(parts) or parts[0].shape[where] != 2:
            raise InputError('an "iq" axis must have length 2, in an array of real numbers')
        parts = tuple(parts[0][(*[slice(None)] * where, side)] for side in (0, 1))
        axes = [axis for axis in axes if axis != "iq"]
    return tuple(_to_records(part, axes, layout) for part in parts)


def is_complex(parts: Parts) -> bool:
    return len(parts) == 2 or parts[0].dtype.kind == "c"


def combine(parts: Parts, zero_level: float) -> tuple[Array, int]:
    """One complex array, in single precision only where that loses nothing; and how many of its
    samples were missing, which are zero."""
    dtype = np.result_type(np.complex64, *parts)
    with np.errstate(all="ignore"):  # NaN and overflow are refused later, by name
        out = np.array(
            parts[0], dtype=np.complex64 if dtype == np.complex64 else complex, order="C"
        )
        if len(parts) == 2:
            out.imag = np.asarray(parts[1])
        if zero_level:
            out -= zero_level * (1 + 1j if is_complex(parts) else 1)
    absent = np.ma.getmask(parts[0]) | np.ma.getmask(parts[-1])
    out[absent] = 0
    return out, int(np.count_nonzero(absent))
