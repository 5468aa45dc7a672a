"""Reads what was typed."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from cofar_io.keys import LAYOUT_KEYS
from cofar_io.limits import Limits
from cofar_io.readers.formats import json_text
from cofar_io.request.schema import KEYS
from cofar_io.spelling import Flags
from estimator_core import Target
from estimator_core.options import Option

LFM_HELP = "A chirp as BANDWIDTH_HZ,DURATION_S[,START_HZ[,up|down]]; repeat for each transmitter."
MORE_HELP = "Keys of the API's request, as JSON or a JSON file. Flags take precedence."


def _json(flag: str, text: str, kind: str) -> Any:
    """Written out, or in the file that `text` names."""
    inline = text.lstrip().startswith(("{", "["))
    if not inline and not Path(text).is_file():
        raise ValueError(f"{flag}: expected a JSON {kind}, or the name of a file that holds one")
    data = text.encode(errors="replace") if inline else Path(text).read_bytes()
    return json_text.parse(data, Limits.load(), flag)


def json_argument(flag: str, text: str | None) -> dict[str, Any] | None:
    if text is None:
        return None
    if not isinstance(document := _json(flag, text, "object"), dict):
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


def moving_target(text: str) -> Target:
    try:
        delay, doppler, *rest = text.split(",")
        angle_deg, power = [*map(float, rest), *(0.0, 1.0)[len(rest) :]]
        return Target(int(delay), float(doppler), angle_deg, power)
    except ValueError:
        raise ValueError(
            f"--target: expected DELAY,DOPPLER[,ANGLE_DEG[,POWER]]; got {text!r}"
        ) from None


def _flag(name: str, option: Option) -> inspect.Parameter:
    """Its default is None, so that a flag left out does not override --request."""
    long = "--" + name.replace("_", "-")
    spellings = [option.flag, long] if option.flag else [long]
    kind, text, metavar = option.kind, option.description, None
    if name == "noise_samples":
        kind, text = Path, "A file of noise alone, which gives its colour and level."
    elif name in LAYOUT_KEYS.values():
        kind, metavar = str, "JSON|FILE"
    elif option.array == "span":
        kind, metavar = tuple[int, int], "START STOP"
    elif option.array == "rows":
        kind, metavar = str, "JSON|FILE"
    elif option.array:
        kind, metavar = str, "NUMBER[,...]"
    elif get_origin(kind) is Literal:
        kind, metavar = str, "|".join(get_args(kind))
    elif get_origin(kind) is Sequence:
        text += f" Repeat for several of: {', '.join(get_args(get_args(kind)[0]))}."
        kind, metavar = list[str], "NAME"
    elif kind is bool:
        spellings = [f"{long}/--no-{long[2:]}"]
    if option.default is not None:
        text += f"  [default: {option.default}]"
    hint: Any = Annotated[kind | None, typer.Option(*spellings, help=text, metavar=metavar)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def with_a_flag_for_each_key(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads flags from a signature, so the command's `**flags` are spelt out in it."""
    *own, _ = inspect.signature(command).parameters.values()
    flags = [_flag(name, option) for name, option in KEYS.items()]
    vars(command)["__signature__"] = inspect.Signature([*own, *flags])
    command.__annotations__ = {p.name: p.annotation for p in (*own, *flags)}
    return command


def key_value(name: str, typed: Any) -> Any:
    """A flag's value as a request holds it."""
    if name in LAYOUT_KEYS.values():
        return json_argument(Flags().name(name), typed)
    if not (KEYS[name].array and isinstance(typed, str)):
        return typed
    if KEYS[name].array == "rows":
        return _json(Flags().name(name), typed, "list")
    number = float if KEYS[name].array == "real" else complex
    try:
        return [number(cell) for cell in typed.split(",")]
    except ValueError:
        raise ValueError(f"{name}: expected numbers separated by commas; got {typed!r}") from None


def request_keys(
    request: str | None, lfm: list[str] | None, flags: dict[str, Any], files: dict[str, Path]
) -> dict[str, Any]:
    """Those of --request, under the flags, and with the files."""
    keys = json_argument("--request", request) or {}
    keys |= {name: key_value(name, typed) for name, typed in flags.items() if typed is not None}
    keys |= {"waveforms": [chirp(text) for text in lfm]} if lfm else {}
    if twice := sorted(files.keys() & keys.keys()):
        raise ValueError(f"{twice[0]}: expected it in the request or as a file; got both")
    return keys | files
