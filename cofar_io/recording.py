"""Samples that were read from a file, and the files that hold them."""

import json
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from estimator_core.numerics.arrays import Array
from estimator_core.signals.kinds import SignalKind

PathLike = str | os.PathLike[str]

_MOST_METADATA_BYTES = 1 << 26
_SIGMF_PAIR = (".sigmf-meta", ".sigmf-data")


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """What `cofar.read` found. `estimate` takes it in place of `received`.

    Its units are those of `estimate`'s options, and None where the file does not state them.

    Attributes:
        received: (M, K, P) complex samples.
        warnings: Reasons to doubt the reading.
        waveforms: (N, L) or (N, K, L) samples, where the file holds them.
        signal: Where the format says what its samples are.
        time_multiplexed: The layout's `transmitters`.
    """

    received: Array
    sample_rate_hz: float | None = None
    warnings: tuple[str, ...] = ()
    waveforms: Array | None = None
    prf_hz: float | None = None
    carrier_hz: float | None = None
    propagation_speed_m_s: float | None = None
    record_start_s: float | None = None
    signal: SignalKind | None = None
    frequency_step_hz: float | None = None
    time_multiplexed: int | None = None
    pulse_times_s: Array | None = None
    receiver_positions: Array | None = None
    transmitter_positions: Array | None = None
    frame_time_s: float | None = None

    def __repr__(self) -> str:
        rate = f" at {self.sample_rate_hz:g} Hz" if self.sample_rate_hz else ""
        shape = "{} receivers x {} pulses x {} samples".format(*self.received.shape)
        return "\n".join([shape + rate, *(f"warning: {text}" for text in self.warnings)])


def _dataset_of(meta: Path) -> str | None:
    """Metadata that cannot be read is left for its reader to refuse."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        if meta.stat().st_size <= _MOST_METADATA_BYTES:
            return str(json.loads(meta.read_bytes())["global"]["core:dataset"])
    return None


def _in_folder(folder: Path) -> list[Path]:
    """Infineon's software puts each sensor's files in a folder of their own."""
    arrays = [*folder.glob("radar.npy")] or [*folder.glob("*/radar.npy")]
    if len(arrays) == 1:
        meta = arrays[0].with_name("meta.json")
        return [arrays[0], arrays[0].with_name("config.json"), *[meta] * meta.is_file()]
    if len(captures := [*folder.glob("*.bin")]) == len(configs := [*folder.glob("*.cfg")]) == 1:
        return captures + configs
    raise ValueError(
        f"{folder}: expected a file, or a folder with one recording: Infineon's radar.npy, or a "
        "DCA1000's .bin with its .cfg"
    )


def _configures(path: Path) -> bool:
    with suppress(OSError):
        return (
            path.is_file() and path.stat().st_size < 1 << 20 and b"profileCfg" in path.read_bytes()
        )
    return False


def recording_paths(path: Path) -> list[Path]:
    """A file, with those beside it that say what it holds; or those in a sensor's folder."""
    if path.is_dir():
        return _in_folder(path)
    if path.suffix in (".bin", ".cfg") and _configures(path.with_suffix(".cfg")):
        return [path.with_suffix(".bin"), path.with_suffix(".cfg")]
    if path.suffix not in _SIGMF_PAIR:
        return [path]
    meta, data = (path.with_suffix(suffix) for suffix in _SIGMF_PAIR)
    if path == data or not (name := _dataset_of(meta)):
        return [meta, data]
    named = meta.parent / name
    if Path(name).name != name or named.resolve().parent != meta.parent.resolve():
        if data.is_file():
            return [meta, data]
        raise ValueError(f"{meta}: expected core:dataset to name a file beside it; got {name!r}")
    return [meta, data if data.is_file() and not named.is_file() else named]
