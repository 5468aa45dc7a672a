"""The sample rate and the carrier, under the names that instruments and people give them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_RATES = (
    "sampleratehz",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "samplefrequency",
    "samprate",
    "fs",
    "rxrate",
    "nirfiqrate",
)
_INTERVALS = ("xdelta", "wfincrement", "sampleinterval", "xincrement")
_CARRIERS = (
    "carrierhz",
    "carrierfrequency",
    "centerfrequency",
    "centrefrequency",
    "centerfreq",
    "inputcenter",
    "fc",
    "rxfreq",
    "rffreq",
    "nirfcarrierfrequency",
)
_LEAST_HZ = 1e3  # a bare number below it is in some larger unit, or is a normalised frequency


def _plain(name: str) -> str:
    return re.sub(r"[^a-z]", "", name.lower())


def is_known(name: str) -> bool:
    return _plain(name) in (*_RATES, *_INTERVALS, *_CARRIERS)


def among(named: Mapping[str, Any]) -> dict[str, float]:
    """`sample_rate_hz` and `carrier_hz`, as far as these values state them."""
    numbers = {}
    for name, value in named.items():
        if is_known(name) and (array := np.asarray(value)).size == 1 and array.dtype.kind in "iuf":
            numbers[_plain(name)] = float(array.item())
    rates = [numbers.get(name, 0) for name in _RATES]
    # Twelve digits undo the rounding of an inverse.
    rates += [float(f"{1 / numbers[name]:.12g}") for name in _INTERVALS if numbers.get(name, 0) > 0]
    found = {"sample_rate_hz": rates, "carrier_hz": [numbers.get(name, 0) for name in _CARRIERS]}
    usable = {
        key: [hz for hz in values if _LEAST_HZ <= hz < 1e100] for key, values in found.items()
    }
    return {key: values[0] for key, values in usable.items() if values}
