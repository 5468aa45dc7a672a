"""The keywords of the clients' methods, for type checkers and editors."""

from typing import Annotated, TypedDict

from cofar_io.keys import JobKeys, LayoutKeys
from cofar_io.recording import PathLike
from estimator_core import Result, WarmStart
from estimator_core.options import KeywordOptions, Option, PositionalOptions

Earlier = Result | WarmStart | PathLike


class _Retry(TypedDict, total=False):
    idempotency_key: Annotated[
        str | None, Option(None, "The same key and content get the same job; random by default.")
    ]


class JobOptions(KeywordOptions, LayoutKeys, JobKeys, _Retry, total=False):
    """What `estimate` takes by keyword only."""


class SubmitOptions(PositionalOptions, JobOptions, total=False):
    """What `submit` takes."""
