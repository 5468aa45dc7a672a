"""The public interface as data, and what counts as breaking it.

`python -m tests.release.interface` records additions, and refuses to record a break.
"""

import inspect
import json
import sys
from pathlib import Path
from typing import Unpack, get_args, get_origin

import typer

import cofar
import estimator_core
from cofar.cli import app as command
from estimator_core.options import declared
from service.app import create_app
from worker.settings import Settings

SNAPSHOTS = Path(__file__).parent / "snapshots"
PROSE = {"description", "summary", "title", "examples", "tags", "version"}
BOUNDS = {"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "pattern", "enum"}
BOUNDS |= {"minLength", "maxLength", "minItems", "maxItems"}


def parameters(function):
    described = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if get_origin(parameter.annotation) is Unpack:
            described += [
                {"name": name, "kind": "KEYWORD_ONLY", "default": repr(option.default)}
                for name, option in declared(get_args(parameter.annotation)[0]).items()
            ]
            continue
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            entry["position"] = position
        if parameter.default is not parameter.empty:
            entry["default"] = repr(parameter.default).partition(" at 0x")[0]
        elif not parameter.kind.name.startswith("VAR"):
            entry["required"] = True
        described.append(entry)
    return {"parameters": described}


def python_interface():
    names = {}
    for module in (estimator_core, cofar):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(item):
                names[path] = parameters(item)
                continue
            names[path] = parameters(item.__init__) | {
                "bases": [base.__name__ for base in item.__mro__]
            }
            for member, value in inspect.getmembers(item):
                if member[0] != "_" and (inspect.isfunction(value) or isinstance(value, property)):
                    names[f"{path}.{member}"] = parameters(value) if callable(value) else {}
    for name, subcommand in typer.main.get_command(command).commands.items():
        flags = [
            {"name": flag, "required": p.required} for p in subcommand.params for flag in p.opts
        ]
        names[f"cofar {name}"] = {"parameters": flags}
    return names | {f"COFAR_{name.upper()}": {} for name in Settings.model_fields}


def current():
    return {"openapi": create_app().openapi(), "python": python_interface()}


def released(name):
    return json.loads((SNAPSHOTS / f"{name}.json").read_text())


def breaks(old, new, path=""):
    """Everything in `old` must still be in `new`, and `new` may demand nothing more."""
    if isinstance(old, dict) and isinstance(new, dict):
        if "type" in old and "anyOf" in new and "EstimateRequest" in path:  # it takes more now
            new = new | next((kind for kind in new["anyOf"] if kind.get("type") == old["type"]), {})
        of_fields = path.endswith("/properties")
        # What a request or a call requires may shrink; `_demands` sees that it does not grow.
        asks = old.get("additionalProperties") is False or old.get("required") is True
        free = PROSE | ({"required"} if asks else set())
        for key in old.keys() - (set() if of_fields else free):
            yield from (
                breaks(old[key], new[key], f"{path}/{key}")
                if key in new
                else [f"{path}/{key} is gone"]
            )
        if not of_fields:
            yield from (f"{path} has a new {key}" for key in BOUNDS & new.keys() - old.keys())
            yield from (f"{path} now requires {name}" for name in _demands(new) - _demands(old))
    elif isinstance(old, list) and isinstance(new, list):
        for item in old:
            if all(any(breaks(item, candidate)) for candidate in new):
                yield f"{path} lost or changed {item}"
    elif old != new:
        yield f"{path} changed from {old!r} to {new!r}"


def _demands(node):
    names = {entry["name"] for entry in node.get("parameters", []) if entry.get("required")}
    is_request = node.get("additionalProperties") is False
    return names | set(node.get("required", []) if is_request else [])


if __name__ == "__main__":
    for name, interface in current().items():
        target = SNAPSHOTS / f"{name}.json"
        if target.exists() and (found := list(breaks(released(name), interface))):
            sys.exit("\n".join(found))
        target.write_text(json.dumps(interface, indent=1, ensure_ascii=False) + "\n")
