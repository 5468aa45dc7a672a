"""Joins I and Q that a file keeps under two names."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ...errors import InputError
from .variables import Variable

# In order of trust. R and I come last, since R may be a range and I an intensity.
_NAMES = [
    ("real", "imag"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
    ("re", "im"),
    ("i", "q"),
    ("r", "i"),
]
_WORDS = re.compile(r"([\W_]+|(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d))")
_LONGEST_NAME = 500  # as in a layout; the work grows with its square
_SHORTEST_STEM = 3  # after an r; otherwise rx would be paired with ix


def _partners(name: str, real: str, imaginary: str, *, glued: bool) -> Iterator[str]:
    if len(name) > _LONGEST_NAME:
        return
    words = [word.lower() for word in _WORDS.split(name)]
    for position, word in enumerate(words):
        swapped = [imaginary] * (word == real)
        if glued and word != real:
            stem = word.removeprefix(real)
            swapped += [imaginary + stem] * (
                stem != word and (real != "r" or len(stem) >= _SHORTEST_STEM)
            )
            swapped += [word.removesuffix(real) + imaginary] * word.endswith(real)
        yield from ("".join([*words[:position], new, *words[position + 1 :]]) for new in swapped)


def names_a_real_part(name: str) -> bool:
    return any(any(_partners(name, *pair, glued=False)) for pair in _NAMES)


def among(names: list[str]) -> list[tuple[int, int, bool]]:
    """The places of each real and imaginary part, and whether the names leave no doubt."""
    places = {name.strip().lower(): place for place, name in enumerate(names)}
    found, used = [], set[int]()
    for real, imaginary in _NAMES:
        for place, name in enumerate(names):
            for partner in _partners(name.strip(), real, imaginary, glued=True):
                if (other := places.get(partner)) is not None and not used & {place, other}:
                    plain = real != "r" or bool(re.search(r"[\W_]r$", name, re.IGNORECASE))
                    found.append((place, other, plain))
                    used |= {place, other}
    return sorted(found)


def _unlike(real: Variable, imaginary: Variable) -> str | None:
    if real.is_real and imaginary.is_real and real.shape == imaginary.shape:
        return None
    return f"I and Q must be real arrays of one shape; got {real} and {imaginary}"


def joined(real: Variable, imaginary: Variable) -> Variable:
    if fault := _unlike(real, imaginary):
        raise InputError(fault)
    shared = re.sub(r"[\W_]*(real|re|r|i|inphase)$", "", real.name, flags=re.IGNORECASE)
    return replace(
        real,
        name=f"{real.name}+{imaginary.name}",
        dtypes=real.dtypes + imaginary.dtypes,
        load=lambda box: real.load(box) + imaginary.load(box),
        aliases=(real.name, imaginary.name, shared),
    )


def with_pairs_joined(variables: list[Variable]) -> list[Variable]:
    """So that naming either part cannot drop the other."""
    reals = [v for v in variables if v.is_real and v.size > 1 and not v.auxiliary]
    pairs, used = list[Variable](), set[str]()
    for first, second, plain in among([variable.name for variable in reals]):
        real, imaginary = reals[first], reals[second]
        if (fault := _unlike(real, imaginary)) and not plain:
            continue
        used |= {real.name, imaginary.name}
        if fault:
            pairs += [replace(part, fault=fault) for part in (real, imaginary)]
            continue
        doubt = (
            f"{real.name!r} and {imaginary.name!r} were taken for real and imaginary parts. "
            "To confirm that, name them as the layout's variable and imag_variable."
        )
        pair = joined(real, imaginary)
        pairs.append(pair if plain else replace(pair, warnings=(*pair.warnings, doubt)))
    return pairs + [variable for variable in variables if variable.name not in used]
