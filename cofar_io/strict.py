"""The base of every request model: no unknown keys, and no conversions that could hide a slip."""

from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .errors import InputError, field_messages

_LONGEST_LIST_OF_SIZES = 5


def _whole(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST_OF_SIZES:
        return [item if isinstance(item, list) else _whole(item) for item in value]
    return (
        int(value)
        if isinstance(value, float) and value.is_integer() and abs(value) <= 1 << 53
        else value
    )


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _accept_whole_floats(cls, given: Any) -> Any:
        """JSON has one kind of number, and MATLAB writes a million as 1.0E+6."""
        return (
            {key: _whole(value) for key, value in given.items()}
            if isinstance(given, dict)
            else given
        )


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], document: Any) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)
        raise InputError("\n".join(field_messages(found))) from None
