"""Errors in what a user sent. Each message begins with the field that it concerns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_MOST_MESSAGES = 20
_PLAINER = {
    "extra_forbidden": "unknown key; check its spelling",
    "missing": "expected a value; it is required",
    "model_type": "expected a JSON object",
    "model_attributes_type": "expected a JSON object",
    "union_tag_invalid": 'expected "type" to be "lfm" or "samples"',
    "union_tag_not_found": 'expected "type" to be "lfm" or "samples"',
}


class InputError(ValueError):
    """Input that cannot be used."""


class MalformedError(InputError):
    """Input that is not even the kind of document that it should be."""


class LimitError(InputError):
    """Input past one of the `Limits`."""


def field_messages(errors: Sequence[Mapping[str, Any]]) -> list[str]:
    """Pydantic's errors as "field: what was expected", without the values that were sent."""
    messages = []
    for error in errors[:_MOST_MESSAGES]:
        field, after_index = "", False
        for step in error["loc"]:
            if isinstance(step, int):
                field += f"[{step}]"
            elif not after_index:  # what follows an index is the name of a union's member
                field += "." + (step if step.isprintable() else repr(step))[:80]
            after_index = isinstance(step, int)
        expected = _PLAINER.get(error["type"], error["msg"].replace("Input should be", "expected"))
        messages.append(f"{field.lstrip('.') or 'request'}: {expected}")
    return messages


def check_limit(field: str, what: str, amount: float, limit: int, setting: str) -> None:
    if amount > limit:
        raise LimitError(
            f"{field}: {amount:,.0f} {what}; expected at most {limit:,} (COFAR_{setting.upper()})"
        )


@contextmanager
def as_input_errors(prefix: str = "") -> Iterator[None]:
    """Turn the estimator's own checks, which name their argument, into refusals."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{prefix}{error}") from error


def is_of_the_samples(error: ValueError) -> bool:
    """Whether the next frame of a recording may be free of it."""
    return str(error).startswith("received")
