"""What the live page draws of one frame, cut down so that watching costs the loop little."""

import base64
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import orjson
from scipy import fft

from estimator_core.conditioning.whitening import Whitener
from estimator_core.fields import table_rows, whole_field
from estimator_core.numerics.arrays import Array, power
from estimator_core.signals.units import Units

_MOST_ROWS, _MOST_COLUMNS, _FREQUENCIES = 128, 600, 256  # about what the page has pixels for
_MOST_MARKS = 200
_SHOWN_DB = 50  # below the strongest cell, unless the background is higher
_PROFILE_DB = 80


def _peaks(values: Array, axis: int, most: int) -> Array:
    """Each new cell is the strongest of those it replaces, so that no target is lost."""
    starts = np.unique(np.linspace(0, values.shape[axis], most, endpoint=False).astype(int))
    return np.asarray(np.maximum.reduceat(values, starts, axis))


def _image(title: str, levels: Array) -> dict[str, Any]:
    levels = 10 * np.log10(_peaks(_peaks(levels, 1, _MOST_COLUMNS), 0, _MOST_ROWS) + 1e-30)
    low = max(float(np.median(levels)), float(levels.max()) - _SHOWN_DB)
    span = max(float(levels.max()) - low, 10)
    shades = (255 * np.clip((levels - low) / span, 0, 1)).astype(np.uint8)
    encoded = base64.b64encode(shades.tobytes()).decode()
    return {"title": title, "rows": len(shades), "span_db": [low, low + span], "shades": encoded}


def _images(stored: Mapping[str, Any], delays: Array) -> list[dict[str, Any]]:
    if "range_doppler_after" in stored:
        return [
            _image("Matched filter", stored["range_doppler_before"]),
            _image("Clutter cancelled", stored["range_doppler_after"]),
        ]
    if "map_variance" in stored:
        start = int(delays[0] - stored["spectrum_starts"][0])
        return [_image("Clutter map", stored["map_variance"].sum(0)[:, start:][:, : len(delays)])]
    return []


def _profiles(stored: Mapping[str, Any]) -> list[list[float]]:
    """In dB, of the matched filter and of the clutter, as means over the antennas."""
    rows = np.array(
        [
            whole_field(stored, name).mean((0, 1))
            for name in ("matched_filter_power", "prior_variance")
        ]
    )
    levels = np.maximum(
        _peaks(rows, 1, _MOST_COLUMNS), rows.max() * 10 ** (-_PROFILE_DB / 10) + 1e-300
    )
    return list(np.round(10 * np.log10(levels), 1).tolist())


def _spectra(waveforms: Array) -> Array:
    """In dB from the highest, at frequencies from -0.5."""
    size = _FREQUENCIES * -(-2 * waveforms.shape[1] // _FREQUENCIES)
    levels = power(fft.fftshift(fft.fft(waveforms / np.abs(waveforms).max(), size), 1))
    levels = levels.reshape(len(levels), _FREQUENCIES, -1).mean(2)
    return np.asarray(np.round(10 * np.log10(levels / levels.max() + 1e-6), 1))


def _noise(stored: Mapping[str, Any]) -> list[float]:
    """In dB over its quieter bands, or nothing if it is white."""
    if len(taps := stored["whitening_filter"]) < 2:
        return []
    size = _FREQUENCIES * -(-len(taps) // _FREQUENCIES)
    response = power(fft.fftshift(fft.fft(taps, size)))[:: size // _FREQUENCIES]
    levels = -10 * np.log10(response * Whitener(taps, 1.0).floor + 1e-12)
    return list(np.round(levels, 1).tolist())


def _units(stored: Mapping[str, Any]) -> Units:
    names = (field.name for field in fields(Units) if field.name in stored)
    return Units(**{name: stored[name].item() for name in names})


def of(stored: Mapping[str, Any]) -> bytes:
    delays = stored["delays"]
    document = {
        "delays": delays[[0, -1]].tolist(),
        "range_m": stored["range_m"][[0, -1]].tolist() if "range_m" in stored else None,
        "images": _images(stored, delays),
        "profiles": _profiles(stored),
        "velocity_per_cycle": _units(stored).velocity_per_cycle,
        "noise": _noise(stored),
    }
    for name in ("detections", "tracks"):
        document[name] = table_rows(name, stored[name][:_MOST_MARKS]) if name in stored else []
    for name in ("waveforms", "next_waveforms"):
        document[name] = _spectra(stored[name]).tolist() if name in stored else []
    return orjson.dumps(document)
