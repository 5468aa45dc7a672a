"""Samples that were read from a file, and the files that hold them."""

import os
from dataclasses import dataclass
from pathlib import Path

from estimator_core.numerics.arrays import Array

PathLike = str | os.PathLike[str]

_SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """What `cofar.read` found. `estimate` takes it in place of `received`."""

    received: Array  # (M, K, P) complex
    sample_rate_hz: float | None = None
    warnings: tuple[str, ...] = ()
    waveforms: Array | None = None  # (N, L), where the file holds them
    prf_hz: float | None = None
    carrier_hz: float | None = None
    propagation_speed_m_s: float | None = None
    record_start_s: float | None = None

    def __repr__(self) -> str:
        rate = f" at {self.sample_rate_hz:g} Hz" if self.sample_rate_hz else ""
        shape = "{} receivers x {} pulses x {} samples".format(*self.received.shape)
        return "\n".join([shape + rate, *(f"warning: {text}" for text in self.warnings)])


def recording_paths(path: Path) -> list[Path]:
    """A file, or both halves of the SigMF pair that it names."""
    if path.suffix in _SIGMF_PAIR:
        return [path.with_suffix(suffix) for suffix in _SIGMF_PAIR]
    return [path]
