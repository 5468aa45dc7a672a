"""Interleaved samples with no header, as SDR tools write them and as SigMF stores them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..errors import InputError
from .layout import SAMPLE_FORMAT, Axis, Parts
from .variables import Contents, Reading, Variable

EXTENSIONS = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".sc16", ".ci16", ".cs16"), "ci16_le"),
    **dict.fromkeys((".sc8", ".ci8", ".cs8"), "ci8"),
    ".cu8": "cu8",
}


class SampleFormat:
    def __init__(self, name: str, channels: int) -> None:
        from sigmf.sigmffile import dtype_info  # slow to import, and most uploads do without

        if not re.fullmatch(SAMPLE_FORMAT, re.sub(r"(?<=8)_[lb]e$", "", name)):
            raise InputError(
                f"expected a sample type such as cf32_le, ci16_le or cu8; got {name!r}"
            )
        info = dtype_info(name if "_" in name else f"{name}_le")
        self.name, self.channels = name, channels
        self.component = np.dtype(info["component_dtype"])
        self.parts = 2 if info["is_complex"] else 1
        self.frame_bytes = self.component.itemsize * self.parts * channels

    def variable(
        self, path: Path, spans: Sequence[tuple[int, int]], *, as_pulses: bool = False
    ) -> Variable:
        """The samples in some [start, stop) byte spans of a file, as (samples[, channels])."""
        for start, stop in spans:
            if stop <= start or (stop - start) % self.frame_bytes:
                raise InputError(
                    f"{max(stop - start, 0)} bytes are not a whole number of {self.name} samples "
                    f"on {self.channels} channel(s); the file is cut short or of another type"
                )
        frames = sum(stop - start for start, stop in spans) // self.frame_bytes
        sizes: dict[Axis, int] = {"pulse": len(spans)} if as_pulses else {}
        sizes["sample"] = frames // len(spans) if as_pulses else frames
        if self.channels > 1:
            sizes["receiver"] = self.channels
        shape = tuple(sizes.values())

        def load() -> Parts:
            data = np.memmap(path, np.uint8, "r")
            if all(before[1] == after[0] for before, after in pairwise(spans)):
                stored = np.asarray(data[spans[0][0] : spans[-1][1]])
            else:
                stored = np.concatenate([data[start:stop] for start, stop in spans])
            values = stored.view(self.component).reshape(*shape, self.parts)
            return tuple(np.moveaxis(values, -1, 0))

        unsigned = self.component.kind == "u"
        zero = 2.0 ** (8 * self.component.itemsize - 1) if unsigned else 0.0
        dtypes = (self.component,) * self.parts
        return Variable("samples", shape, dtypes, load, axes=tuple(sizes), zero_level=zero)


def read(reading: Reading, sample_format: str) -> Contents:
    layout = reading.layout
    interleaved = layout.receivers if layout.receivers and not (layout.axes or layout.shape) else 1
    span = (layout.header_bytes, reading.path.stat().st_size)
    variable = SampleFormat(sample_format, interleaved).variable(reading.path, [span])
    return Contents(f"raw {sample_format}", [variable])
