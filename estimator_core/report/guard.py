"""The last check of an estimate, for faults that no impairment knows: the matched filter's word.

An echo shows in a matched filter at its own power. Ghosts that cancel each other do not.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..inputs import Inputs
from ..numerics.arrays import Array, power, some
from ..result import Result

_OVER_THE_MATCHED_FILTER = 4.0  # a true neighbour would have to cancel half of the amplitude
_BAND_EDGE = 0.3  # of the RMS spectrum; what is weaker is not lifted
_ROWS = 64


def _equalised_power(inputs: Inputs, bins: slice) -> Array:
    """Of a filter that matches the waveform's phase alone, and so weighs all its band alike.

    Under a logarithmic sweep a matched filter hears only the bass, which a loudspeaker lacks.
    """
    model, (receivers, pulses, samples) = inputs.model, inputs.received.shape
    chosen = some(np.arange(receivers * pulses), _ROWS)
    sent = model.pulse_spectra[chosen % len(model.pulse_spectra)]
    floor = _BAND_EDGE * np.sqrt(model.density.mean(1, keepdims=True))
    taps = sent.conj() / np.maximum(np.abs(sent), floor)
    rows = inputs.received.reshape(-1, samples)[chosen]
    outputs = fft.ifft(model.spectra_of(rows)[:, None] * taps)[..., bins]
    return np.asarray(power(outputs / (taps * sent).mean((0, 2))[:, None]).mean((0, 1)))


def ghost_in(result: Result, inputs: Inputs) -> int | None:
    """The delay of the strongest clutter, if a matched filter shows far less there."""
    if not result.prior_variance.any() or len(result.receiver_filter) > 1:
        return None
    strongest = int((result.prior_variance - result.posterior_variance).sum((0, 1)).argmax())
    near = slice(max(strongest - 1, 0), strongest + 2)
    least = power(result.ccir[..., strongest]).mean() / _OVER_THE_MATCHED_FILTER
    unseen = result.matched_filter_power[..., near].mean((0, 1)).max() < least
    if unseen and _equalised_power(inputs, near).max() < least:
        return int(result.delays[strongest])
    return None


def warned(result: Result, delay: int) -> Result:
    warning = (
        f"The strongest clutter, at delay {delay}, is far above what a matched filter shows "
        "there, so it may be a ghost. Compare the two in the plot, and check the waveform, the "
        "window and the receiver's gain."
    )
    return replace(result, warnings=(*result.warnings, warning))


def in_place_of(sharper: Result, cautious: Result, delay: int) -> Result:
    warning = (
        f"A sharper fit put a ghost at delay {delay}, far above what a matched filter shows there, "
        "so this is a smoother one. Check the waveform, the window and the receiver's gain."
    )
    return replace(
        cautious, warnings=(*dict.fromkeys(cautious.warnings + sharper.warnings), warning)
    )
