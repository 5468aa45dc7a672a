"""The sample rate and the carrier, under the names that instruments and people give them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_RATES = (
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "samplefrequency",
    "samprate",
    "fs",
    "rxrate",
    "nirfiqrate",
    "clock",
)
_INTERVALS = (
    "xdelta",
    "wfincrement",
    "sampleinterval",
    "samplinginterval",
    "sampleperiod",
    "samplingperiod",
    "xincrement",
    "xinc",
    "increment",
)
_CARRIERS = (
    "carrier",
    "carrierfrequency",
    "centerfrequency",
    "centrefrequency",
    "centerfreq",
    "cfrequency",
    "inputcenter",
    "fc",
    "rxfreq",
    "rffreq",
    "nirfcarrierfrequency",
)
_VAGUE = ("clock", "carrier")  # unless a channel or a unit goes with them
_LEAST_HZ = 1e3  # a bare number below it is in some larger unit, or is a normalised frequency
_LONGEST_NAME = 100
_SECONDS = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_HERTZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_CHANNEL = "(ch|channel|iq)?"
_SECOND, _PER_SECOND = "([munp]?)s(?:ec(?:ond)?s?)?", "([kmg]?)(?:hz|sps|sas|ss)"
_AS_INTERVAL = re.compile(f"{_CHANNEL}({'|'.join(_INTERVALS)})(?:{_SECOND})?")
_AS_FREQUENCY = re.compile(f"{_CHANNEL}({'|'.join(_RATES + _CARRIERS)})(?:{_PER_SECOND})?")


def _lowered(name: str) -> str:
    return re.sub("[µμ]", "u", name.lower()) if len(name) <= _LONGEST_NAME else ""


def _parsed(name: str) -> tuple[str, float | None] | None:
    """Its quantity, and the size of its unit if it names one, as `Ch1_Clock[MHz]` does."""
    letters = re.sub("[^a-z]", "", _lowered(name))
    for pattern, sizes in ((_AS_INTERVAL, _SECONDS), (_AS_FREQUENCY, _HERTZ)):
        if found := pattern.fullmatch(letters):
            channel, quantity, prefix = found.groups()
            if channel or prefix is not None or quantity not in _VAGUE:
                return quantity, sizes.get(prefix)
    return None


def is_known(name: str) -> bool:
    return _parsed(name) is not None


def seconds_in(heading: str) -> float | None:
    """Of the unit of time that ends a heading, such as `t (ms)`."""
    found = re.search(rf"(?:^|[\W_]){_SECOND}[)\]]?$", _lowered(heading))
    return _SECONDS[found[1]] if found else None


def with_time_unit(cell: str) -> tuple[str, float | None]:
    """A cell such as `1.5 us`, as its number and the seconds in its unit, if it has one."""
    found = re.fullmatch(rf"(.*\d\.?) ?{_SECOND}", _lowered(cell.strip()))
    return (found[1], _SECONDS[found[2]]) if found else (cell, None)


def hertz_in(heading: str) -> float | None:
    found = re.search(r"(?:^|[\W_])([kmg]?)hz[)\]]?$", _lowered(heading))
    return _HERTZ[found[1]] if found else None


def among(named: Mapping[str, Any]) -> dict[str, float]:
    """`sample_rate_hz` and `carrier_hz`, as far as these values state them."""
    hertz: dict[str, float] = {}
    for name, value in named.items():
        if not (parsed := _parsed(name)):
            continue
        (quantity, unit), array = parsed, np.asarray(value)
        if array.size == 1 and array.dtype.kind in "iuf" and array.item() > 0:
            number = array.item() * (unit or 1)
            # Twelve digits undo the rounding of an inverse.
            number = float(f"{1 / number:.12g}") if quantity in _INTERVALS else float(number)
            if (unit or number >= _LEAST_HZ) and 0 < number < 1e100:
                hertz.setdefault(quantity, number)
    found = {
        key: [hertz[quantity] for quantity in quantities if quantity in hertz]
        for key, quantities in (("sample_rate_hz", _RATES + _INTERVALS), ("carrier_hz", _CARRIERS))
    }
    return {key: values[0] for key, values in found.items() if values}
