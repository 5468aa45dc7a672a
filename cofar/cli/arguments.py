"""Reads what was typed, and the settings."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..client.bodies import recording_paths

if TYPE_CHECKING:
    from service.readers.variables import Upload
    from worker.settings import Settings


def load_settings(**flags: Any) -> "Settings":
    """COFAR_* variables, overridden by the flags that were given."""
    from pydantic import ValidationError

    from worker.settings import Settings

    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"COFAR_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
        raise ValueError("\n".join(faults)) from None


def json_argument(flag: str, text: str | None) -> dict[str, Any] | None:
    """A JSON object, written out or in the file that `text` names."""
    from service.readers import json_text

    if text is None:
        return None
    inline = text.lstrip().startswith(("{", "["))
    if not inline and not Path(text).is_file():
        raise ValueError(f"{flag}: expected a JSON object, or the name of a file that holds one")
    data = text.encode(errors="replace") if inline else Path(text).read_bytes()
    document = json_text.parse(data, load_settings().limits, flag)
    if not isinstance(document, dict):
        raise ValueError(f"{flag}: expected a JSON object")
    return document


def chirp(text: str) -> dict[str, Any]:
    values: list[Any] = [value.strip() for value in text.split(",")]
    names = ("bandwidth_hz", "duration_s", "start_frequency_hz", "sweep")[: max(len(values), 2)]
    try:
        return {"type": "lfm"} | dict(
            zip(names, [*map(float, values[:3]), *values[3:]], strict=True)
        )
    except ValueError:
        raise ValueError(
            f"--lfm: expected BANDWIDTH_HZ,DURATION_S[,START_HZ[,up|down]]; got {text!r}"
        ) from None


def uploads_of(path: Path) -> "list[Upload]":
    from service.readers.variables import Upload

    paths = recording_paths(path)
    for part in paths:
        if not part.is_file():
            raise ValueError(
                f"{part}: expected a file; "
                + ("it is not a regular one" if part.exists() else "there is none")
            )
    return [Upload(part, part.name) for part in paths]
