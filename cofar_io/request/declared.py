"""Turns the declaration of an option into a field of a request."""

from collections.abc import Sequence
from typing import Annotated, Any, get_args, get_origin

from pydantic import Field

from estimator_core.options import Option

from ..keys import LayoutKeys
from ..readers.common.layout import Layout, Span
from .values import ComplexArray, Numbers

_ARRAYS: dict[str, Any] = {"real": Numbers, "rows": Numbers, "complex": ComplexArray, "span": Span}
_LARGEST_NUMBER = 1e100
_NO_CONTROL_CHARACTERS = r"^[^\x00-\x1f\x7f]*$"


def _limits(name: str, option: Option) -> dict[str, Any]:
    if option.kind is int:
        # A seed may be anything that fits in 64 bits.
        return {"ge": option.least, "lt" if name == "seed" else "le": option.most}
    if option.kind is float:
        lowest = {"ge": -_LARGEST_NUMBER} if option.signed else {"gt": 0}
        return {**lowest, "le": option.most or _LARGEST_NUMBER}
    if option.kind is str:
        pattern = _NO_CONTROL_CHARACTERS if name == "channel" else None
        return {"min_length": option.least, "max_length": option.most, "pattern": pattern}
    return {}


def _field(name: str, option: Option) -> tuple[Any, Any]:
    kind: Any
    if option.array:
        kind = _ARRAYS[option.array]
    elif get_origin(option.kind) is Sequence:
        # MATLAB's jsonencode writes a list of one as its item.
        item = get_args(option.kind)[0]
        kind = list[item] | item  # type: ignore[valid-type]
    elif name in LayoutKeys.__annotations__:
        kind = Layout
    else:
        kind = Annotated[option.kind, Field(**_limits(name, option))]
    nullable = option.default is None and kind is not Numbers
    return kind | None if nullable else kind, Field(option.default, description=option.description)


def fields(options: dict[str, Option]) -> dict[str, Any]:
    return {name: _field(name, option) for name, option in options.items()}
