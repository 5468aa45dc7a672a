"""Turns equations into MathML as the site is built, so that they render without a network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(found: re.Match[str]) -> str:
    mathml = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
    if "\\" in mathml:  # the converter passes a command that it does not know through
        raise ValueError(f"unknown command in the equation {found[2]!r}")
    return mathml


def on_page_content(content: str, **_: Any) -> str:
    return _EQUATION.sub(_as_mathml, content)
