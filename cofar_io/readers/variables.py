"""What a file holds, known before its samples are read."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from estimator_core.numerics.arrays import Array

from ..errors import InputError, check_limit
from ..limits import Limits
from ..recording import recording_paths
from .layout import Axis, Layout, Parts

MAX_VARIABLES = 10_000

_PAIRS = (
    ("real", "imag"),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
    ("inphase", "quadrature"),
    ("real", "imaginary"),
)


@dataclass(frozen=True)
class Upload:
    path: Path
    name: str  # the user's file name: a hint for formats with no signature, never a path
    content: bytearray | None = None  # a small .npy file or request that is not at `path` at all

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
    load: Callable[[], Parts]
    aliases: tuple[str, ...] = ()
    axes: tuple[Axis, ...] | None = None  # where the format itself says what they are
    zero_level: float = 0.0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def stored_bytes(self) -> int:
        return self.size * sum(dtype.itemsize for dtype in self.dtypes)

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
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    warnings: list[str] = field(default_factory=list)

    def add(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]
    ) -> None:
        """List an array if it holds numbers, plain or as a compound of real and imaginary."""
        if len(self.variables) + len(self.skipped) >= MAX_VARIABLES:
            raise InputError(f"expected at most {MAX_VARIABLES} variables in a file")
        members = _complex_members(dtype)
        if not math.prod(shape):
            self.skipped[name] = "empty"
        elif dtype.kind in "iufc":
            self.variables.append(Variable(name, shape, (dtype,), lambda: (load(),)))
        elif members:

            def split() -> Parts:
                compound = load()
                return tuple(compound[member] for member in members)

            self.variables.append(Variable(name, shape, tuple(dtype[m] for m in members), split))
        else:
            self.skipped[name] = (
                "pickled objects, never loaded" if dtype.hasobject else "not numbers"
            )

    def add_array(self, name: str, array: Array) -> None:
        self.add(name, array.shape, array.dtype, lambda: array)

    def listing(self, most: int = 12) -> str:
        ranked = sorted(self.variables, key=lambda variable: -variable.size)
        entries = [*map(str, ranked), *(f"{name!r} ({why})" for name, why in self.skipped.items())]
        more = f" and {len(entries) - most} more" if len(entries) > most else ""
        return f"The {self.format} file holds {', '.join(entries[:most]) or 'nothing'}{more}"


def _complex_members(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    for real, imaginary in _PAIRS:
        if len(dtype.names or ()) == 2 and set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def imaginary_names(name: str) -> list[str]:
    """What the imaginary partner of a variable or column would be called, in lower case."""
    words = re.split(r"([\W_]+|(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d))", name)
    words = [word.lower() for word in words]
    return [
        "".join([*words[:position], imaginary, *words[position + 1 :]])
        for position, word in enumerate(words)
        for real, imaginary in _PAIRS
        if word == real
    ]


def is_real(variable: Variable) -> bool:
    return len(variable.dtypes) == 1 and variable.dtypes[0].kind != "c"


def joined(real: Variable, imaginary: Variable) -> Variable:
    if not (is_real(real) and is_real(imaginary)) or real.shape != imaginary.shape:
        raise InputError(f"I and Q must be real arrays of one shape; got {real} and {imaginary}")
    shared = re.sub(r"[\W_]*(real|re|r|i|inphase)$", "", real.name, flags=re.IGNORECASE)
    return replace(
        real,
        name=f"{real.name}+{imaginary.name}",
        dtypes=real.dtypes + imaginary.dtypes,
        load=lambda: real.load() + imaginary.load(),
        aliases=(real.name, imaginary.name, shared),
    )


def with_pairs_joined(variables: list[Variable]) -> list[Variable]:
    """Join separate I and Q arrays, so that naming either one cannot drop the other."""
    by_name = {variable.name.lower(): variable for variable in variables}
    pairs, used = [], set[str]()
    for variable in variables:
        for partner in filter(None, map(by_name.get, imaginary_names(variable.name))):
            free = not used & {variable.name, partner.name}
            if (
                free
                and min(variable.size, partner.size) > 1
                and is_real(variable)
                and is_real(partner)
            ):
                pairs.append(joined(variable, partner))
                used |= {variable.name, partner.name}
    return pairs + [variable for variable in variables if variable.name not in used]
