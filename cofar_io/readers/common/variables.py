"""What a file holds, known before its samples are read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from estimator_core.numerics.arrays import Array
from estimator_core.signals.kinds import SignalKind

from ...errors import InputError, check_limit
from ...limits import Limits
from ...recording import recording_paths
from .boards import Antennas
from .layout import Axis, Layout, Parts

MAX_VARIABLES = 10_000
_MOST_UNREAD = 0.01  # of the samples' own bytes; less is padding

Box = tuple[slice, ...]  # along the leading axes; () is all of an array
_COMPLEX_MEMBERS = [
    ("real", "imag"),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
    ("inphase", "quadrature"),
    ("real", "imaginary"),
]


@dataclass(frozen=True)
class Upload:
    path: Path
    name: str  # the user's file name: a hint for formats with no signature, never a path
    content: bytearray | None = None  # a small one that is not at `path` at all
    is_bare: bool = False  # whether it is known to be raw samples, whatever they look like

    def head(self, count: int = 4096) -> bytes:
        if self.content is not None:
            return bytes(self.content[:count])
        with self.path.open("rb") as file:
            return file.read(count)

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.content is None else len(self.content)


def uploads_of(path: Path) -> list[Upload]:
    """The files that a path on this machine stands for."""
    paths = recording_paths(path)
    for part in paths:
        if not part.is_file():
            reason = "it is not a regular one" if part.exists() else "there is none"
            raise InputError(f"{part}: expected a file; {reason}")
    return [Upload(part, part.name) for part in paths]


@dataclass(frozen=True)
class Reading:
    """What a format's reader works from."""

    uploads: list[Upload]
    layout: Layout
    limits: Limits
    scratch: Path

    @property
    def path(self) -> Path:
        return self.uploads[0].path

    def under(self, layout: Layout) -> "Reading":
        return replace(self, layout=layout)

    def check_size(self, size: float) -> None:
        limit = self.limits.max_decompressed_bytes
        check_limit("size", "bytes once unpacked", size, limit, "max_decompressed_bytes")


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    dtypes: tuple[np.dtype[Any], ...]  # one per part
    load: Callable[[Box], Parts]  # missing values are masked
    aliases: tuple[str, ...] = ()
    axes: tuple[Axis, ...] | None = None  # where the format itself says what they are
    zero_level: float = 0.0
    in_parts: bool = False  # whether a box can be read without the rest
    auxiliary: bool = False  # a coordinate or an index: read only if it is named
    stated: Mapping[str, float] = field(default_factory=dict)  # units that are its own
    warnings: tuple[str, ...] = ()
    fault: str | None = None  # why it cannot be read alone
    frame_times_s: Array | None = None  # where it has an axis of frames

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stored_bytes(self) -> int:
        return self.size * sum(dtype.itemsize for dtype in self.dtypes)

    @property
    def key(self) -> str:
        """What a layout calls it: for a joined pair, its real part's name."""
        return (self.aliases or (self.name,))[0]

    def scalar(self) -> Array:
        """The value of one whose `size` is 1."""
        return np.asarray(self.load(())[0])

    @property
    def is_real(self) -> bool:
        return len(self.dtypes) == 1 and self.dtypes[0].kind != "c"

    @property
    def kind(self) -> str:
        return ("complex " if len(self.dtypes) == 2 else "") + self.dtypes[0].name

    def placeholder(self) -> Parts:
        """Parts of the right shape that take no memory, for trying a layout before loading."""
        return tuple(np.broadcast_to(np.zeros((), dtype), self.shape) for dtype in self.dtypes)

    def __str__(self) -> str:
        return f"{self.name!r} {list(self.shape)} {self.kind}"


@dataclass
class Contents:
    format: str
    variables: list[Variable] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # name: why it cannot be read
    sample_rate_hz: float | None = None  # that a request must agree with
    stated: dict[str, float] = field(default_factory=dict)  # units that a request may overrule
    warnings: list[str] = field(default_factory=list)
    signal: SignalKind | None = None  # where the format says what its samples are
    frequencies_hz: Array | None = None  # of each sample of a sweep
    antennas: Antennas | None = None  # where the format numbers them

    def add(
        self,
        name: str,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        load: Callable[[Box], Array],
        *,
        in_parts: bool = False,
    ) -> bool:
        """List an array if it holds numbers, plain or as a compound of real and imaginary."""
        if len(self.variables) + len(self.skipped) >= MAX_VARIABLES:
            raise InputError(f"expected at most {MAX_VARIABLES} variables in a file")
        members = _complex_members(dtype)
        if not math.prod(shape):
            self.skipped[name] = "empty"
        elif dtype.kind in "iufc":
            self.variables.append(
                Variable(name, shape, (dtype,), lambda box: (load(box),), in_parts=in_parts)
            )
        elif members:

            def split(box: Box) -> Parts:
                compound = load(box)
                return tuple(compound[member] for member in members)

            self.variables.append(
                Variable(name, shape, tuple(dtype[m] for m in members), split, in_parts=in_parts)
            )
        else:
            self.skipped[name] = (
                "pickled objects, never loaded" if dtype.hasobject else "not numbers"
            )
        return name not in self.skipped

    def add_array(self, name: str, array: Array) -> None:
        self.add(name, array.shape, array.dtype, lambda box: np.asarray(array[box]))

    def note_unread(self, unread: int, read: int) -> None:
        """Of bytes that are neither samples nor anything else that the format accounts for."""
        if unread > _MOST_UNREAD * read:
            self.warnings.append(
                f"The {self.format} file has {unread:,} bytes that were not read, beside "
                f"{read:,} that were. If they are samples too, save them as a file of their own."
            )

    def listing(self, most: int = 12) -> str:
        ranked = sorted(self.variables, key=lambda variable: -variable.size)
        entries = [*map(str, ranked), *(f"{name!r} ({why})" for name, why in self.skipped.items())]
        more = f" and {len(entries) - most} more" if len(entries) > most else ""
        return f"The {self.format} file holds {', '.join(entries[:most]) or 'nothing'}{more}"


def _complex_members(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _COMPLEX_MEMBERS:
        if len(dtype.names or ()) == 2 and set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None
