"""What an estimate was given, in words."""

import numpy as np
from matplotlib.axes import Axes

from estimator_core import Result
from estimator_core.numerics.arrays import power

_IN_BAND = 0.9  # of the energy; a chirp's band holds a little more


def _band(result: Result) -> str:
    rows = result.sent.reshape(-1, result.sent.shape[-1])
    spectrum = np.sort(power(np.fft.fft(rows, 8 * rows.shape[1])).sum(0))[::-1]
    share = (np.searchsorted(np.cumsum(spectrum), _IN_BAND * spectrum.sum()) + 1) / len(spectrum)
    rate = result.sample_rate_hz
    return f"{share * rate:.3g} Hz" if rate else f"{share:.0%} of the band"


def rows(result: Result) -> dict[str, str]:
    transmitters, receivers, pulses, _ = result.ccir.shape
    length, samples = result.waveforms.shape[1], result.operator().samples
    band = "" if result.oversampling else f", {_IN_BAND:.0%} in {_band(result)}"
    given = {
        "received": f"{receivers} receivers × {pulses} pulses × {samples} samples",
        "waveforms": f"{transmitters} of {length} samples{band}"
        + ", others in each pulse" * (result.pulse_waveforms is not None),
    }
    if result.pulse_times_s is not None:
        gaps = np.diff(result.pulse_times_s)
        given["intervals"] = f"uneven, from {gaps.min():.4g} to {gaps.max():.4g} s"
    return given | {
        name: value for name, _, value in (o.partition(" = ") for o in result.options_used)
    }


def listed(result: Result, axes: Axes) -> None:
    axes.set_axis_off()
    text = "\n".join(f"{name}: {value}" for name, value in rows(result).items())
    axes.text(0, 1, text, va="top", fontsize="small", linespacing=1.5, parse_math=False)
