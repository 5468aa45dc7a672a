"""`cofar inspect`: what a file holds, and a layout to start from."""

import json

from . import formats
from .source import suggested_layout
from .variables import Reading, with_pairs_joined


def describe(reading: Reading) -> str:
    with formats.refusing_corruption():
        contents = formats.open_contents(reading)
        variables = sorted(with_pairs_joined(contents.variables), key=lambda v: -v.size)
        lines = [f"format: {contents.format}"]
        if contents.sample_rate_hz:
            lines.append(f"sample rate: {contents.sample_rate_hz:g} Hz")
        if contents.carrier_hz:
            lines.append(f"carrier: {contents.carrier_hz:g} Hz")
        for variable in variables:
            value = f" = {variable.load()[0].item()}" if variable.size == 1 else ""
            lines.append(f"  {variable}{value}")
    lines += [f"  {name!r} not read: {reason}" for name, reason in contents.skipped.items()]
    lines += [f"warning: {warning}" for warning in contents.warnings]
    if variables:
        suggestion = suggested_layout(variables[0], len(variables) > 1)
        lines.append(f"suggested layout: {json.dumps(suggestion)}")
        lines.append(
            "That takes the longest axis for samples. If it holds pulses end to end, "
            'add "pri_samples" (or "shape").'
        )
    return "\n".join(lines)
