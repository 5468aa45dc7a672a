"""Gives the reference the docstrings that `help` shows, some of which are completed on import."""

import inspect
from typing import Any

import griffe

import cofar
from estimator_core.result import About


def _described(about: About) -> str:
    shape = f" Axes: {about.axes.replace(' ', ', ')}." if about.axes else ""
    return f"{about.description}.{shape}{f' Units: {about.units}.' if about.units else ''}"


def _attributes(kind: type) -> str:
    """A docstring's section, from the fields that are annotated with their meaning."""
    lines = [
        f"    {name}: {_described(about)}"
        for name, annotation in inspect.get_annotations(kind).items()
        for about in getattr(annotation, "__metadata__", ())
        if isinstance(about, About)
    ]
    return "\n".join(["\n\nAttributes:", *lines]) if lines else ""


class RuntimeDocstrings(griffe.Extension):
    def __init__(self) -> None:
        public = (getattr(cofar, name) for name in cofar.__all__)
        self._public = {f"{each.__module__}.{each.__qualname__}": each for each in public}

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        """The type alone, since the rest of an `Annotated` goes into the description."""
        whole = attr.annotation
        if isinstance(whole, griffe.ExprSubscript) and isinstance(whole.slice, griffe.ExprTuple):
            attr.annotation = whole.slice.elements[0] if str(whole.left) == "Annotated" else whole

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and (live := self._public.get(obj.path)):
            fields = _attributes(live) if inspect.isclass(live) else ""
            obj.docstring.value = inspect.cleandoc(live.__doc__) + fields
            vars(obj.docstring).pop("parsed", None)
