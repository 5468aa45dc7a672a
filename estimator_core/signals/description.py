"""What a caller may leave out of, or put in place of, the waveforms of a signal."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from ..numerics.checks import check_choice, check_positive, numeric_array
from .kinds import SWEPT
from .waveforms import Sweep, as_sent

Chirp = Mapping[str, Any]  # the parameters of `lfm`

_CHIRP_KEYS = {"bandwidth_hz", "duration_s", "start_frequency_hz", "sweep", "amplitude", "type"}
_OVERRUN = 1.02  # of a chirp's duration, for figures that were rounded


def _of_chirp(chirp: Chirp, samples: int, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that an FMCW chirp's LFM parameters stand for."""
    if unknown := sorted(set(chirp) - _CHIRP_KEYS):
        raise ValueError(f"waveforms: {unknown[0]!r} is not a parameter of a chirp")
    for name in ("bandwidth_hz", "duration_s"):
        check_positive(f"waveforms.{name}", chirp.get(name))
    check_choice("waveforms.sweep", sweep := chirp.get("sweep", get_args(Sweep)[0]), Sweep)
    if not (rate := options["sample_rate_hz"]):
        raise ValueError("sample_rate_hz: expected that of the beat samples, for the chirp's slope")
    if options["frequency_step_hz"] is not None:
        raise ValueError("frequency_step_hz: expected it or a chirp's parameters; got both")
    if samples - 1 > _OVERRUN * chirp["duration_s"] * rate:
        raise ValueError(
            f"received: expected one chirp in a record, at most {chirp['duration_s'] * rate:.0f} "
            f"samples; got {samples}. Cut a stream into chirps with the layout's pri_samples"
        )
    step = chirp["bandwidth_hz"] / chirp["duration_s"] / rate * (1 if sweep == "up" else -1)
    start, found = chirp.get("start_frequency_hz", 0), {"frequency_step_hz": step}
    if options["carrier_hz"] is None and start > chirp["bandwidth_hz"]:  # so it is not at baseband
        found["carrier_hz"] = start + step * (samples / 2 + (options["record_start_s"] or 0) * rate)
    return found


def spelt_out(
    received: Any, waveforms: Any, options: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The waveforms as samples, and any options that their description gives."""
    if options["signal"] == "gated":
        if waveforms is not None:
            raise ValueError('waveforms: they have no meaning under signal="gated"; leave them out')
        return np.ones((1, 1), complex), {"signal": "pulsed"}  # a pulse of one sample
    if options["signal"] not in SWEPT:
        if waveforms is None:
            raise ValueError(
                "waveforms: expected LFM parameters, samples or a file; got none. Only "
                'signal="frequency", signal="fmcw" and signal="gated" do without'
            )
        return waveforms, {}
    rows = waveforms if isinstance(waveforms, Sequence) else [waveforms]
    chirps = [row for row in rows if isinstance(row, Mapping)]
    if waveforms is not None and not chirps:
        sent = as_sent(waveforms)
        if sent.ndim == 3 and sent.shape[2] == 1:  # codes, which hold throughout a sweep
            return sent.repeat(np.atleast_1d(received).shape[-1], 2), {}
        return waveforms, {}
    records = np.atleast_1d(numeric_array("received", received, keep_single=True))
    if chirps and (options["signal"] != "fmcw" or len(rows) > 1):
        raise ValueError(
            'waveforms: LFM parameters describe the one chirp of signal="fmcw". For transmitters '
            "that take turns give time_multiplexed, and for a sweep what was sent at each frequency"
        )
    sent = np.ones((1, records.shape[-1]), complex)
    if options["signal"] == "frequency" and records.any():  # a channel estimate's null subcarriers
        sent *= records.reshape(-1, sent.size).any(0)
    if not chirps:
        return sent, {}
    return sent * chirps[0].get("amplitude", 1), _of_chirp(chirps[0], sent.size, options)
