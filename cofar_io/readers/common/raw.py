"""Interleaved samples, as SDR tools write them and as most formats with a header store them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from estimator_core.numerics.arrays import Array

from ...errors import InputError
from . import text
from .layout import SAMPLE_FORMAT, Axis, Parts
from .variables import Box, Contents, Reading, Variable

EXTENSIONS = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".sc16", ".ci16", ".cs16"), "ci16_le"),
    **dict.fromkeys((".sc8", ".ci8", ".cs8"), "ci8"),
    ".cu8": "cu8",
}
# Of oscilloscopes and containers that are not read.
_SIGNATURE = re.compile(rb"[AR]G\d\d|..:WFM#|fLaC|OggS|PAR1|Rar!|7z\xbc\xaf|RIFF|riff", re.DOTALL)
_WORDS = re.compile(rb"[ -~]{12}")  # which begin one file of random bytes in 10,000

Span = tuple[int, int]  # [start, stop) bytes of a file


@dataclass(frozen=True)
class SampleFormat:
    component: np.dtype[Any]
    is_complex: bool
    channels: int = 1
    spared: int = 0  # bytes of each `component` that are not stored: 1 for 24 bits in 32

    @classmethod
    def named(cls, name: str, channels: int) -> "SampleFormat":
        from sigmf.sigmffile import dtype_info  # slow to import, and most uploads do without

        if not re.fullmatch(SAMPLE_FORMAT, re.sub(r"(?<=8)_[lb]e$", "", name)):
            raise InputError(
                f"expected a sample type such as cf32_le, ci16_le or cu8; got {name!r}"
            )
        info = dtype_info(name if "_" in name else f"{name}_le")
        return cls(np.dtype(info["component_dtype"]), info["is_complex"], channels)

    @property
    def frame_bytes(self) -> int:
        return (self.component.itemsize - self.spared) * (1 + self.is_complex) * self.channels

    def __str__(self) -> str:
        packed = f"int{8 * (self.component.itemsize - self.spared)}"
        return (
            f"{'complex' if self.is_complex else 'real'} "
            f"{packed if self.spared else self.component.name}"
        )

    def _values(self, stored: Array) -> Array:
        if not self.spared:
            return stored.view(self.component)
        width = self.component.itemsize - self.spared
        wide = np.zeros((len(stored) // width, self.component.itemsize), np.uint8)
        high = slice(0, width) if self.component.byteorder == ">" else slice(self.spared, None)
        wide[:, high] = stored.reshape(-1, width)
        return np.asarray(wide.view(self.component).ravel() >> 8 * self.spared)

    def variable(
        self,
        path: Path | bytearray,
        spans: Sequence[Span],
        *,
        pulses: int | None = None,
        in_twos: bool = False,
    ) -> Variable:
        """The samples in some spans of a file or a buffer, as ([pulses, ]samples[, channels])."""
        parts, size = (
            1 + self.is_complex,
            path.stat().st_size if isinstance(path, Path) else len(path),
        )
        for start, stop in spans:
            if not 0 <= start < stop <= size or (stop - start) % self.frame_bytes:
                raise InputError(
                    f"{max(min(stop, size) - start, 0)} bytes are not a whole number of "
                    f"{self} samples "
                    f"on {self.channels} channel(s), or not all that were promised; the file is "
                    "cut short or of another type"
                )
        edges = np.cumsum([0, *(stop - start for start, stop in spans)])
        frames = int(edges[-1]) // self.frame_bytes
        if frames % (pulses or 1) or (in_twos and (frames * self.channels % 2 or parts == 1)):
            raise InputError(
                f"{frames} {self} samples do not fill whole pulses, or pairs of I and of Q"
            )
        sizes: dict[Axis, int] = {"pulse": pulses} if pulses else {}
        sizes["sample"] = frames // (pulses or 1)
        sizes |= {"receiver": self.channels} if self.channels > 1 else {}
        shape = tuple(sizes.values())
        row_bytes = int(edges[-1]) // shape[0]

        def stored(low: int, high: int) -> Array:
            data = np.frombuffer(
                np.memmap(path, np.uint8, "r") if isinstance(path, Path) else path, np.uint8
            )
            runs = range(np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high))
            pieces = [
                data[slice(*spans[n])][max(low - edges[n], 0) : high - edges[n]] for n in runs
            ]
            return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

        def load(box: Box) -> Parts:
            first, last, _ = (box or (slice(None),))[0].indices(shape[0])
            low, high = first * row_bytes, last * row_bytes
            if in_twos:
                group = 4 * self.component.itemsize
                whole = self._values(stored(low - low % group, high + -high % group))
                values = whole.reshape(-1, 2, 2).swapaxes(1, 2).ravel()
                values = values[low % group // self.component.itemsize :][
                    : (high - low) // self.component.itemsize
                ]
            else:
                values = self._values(stored(low, high))
            return tuple(np.moveaxis(values.reshape(-1, *shape[1:], parts)[:, *box[1:]], -1, 0))

        zero = 2.0 ** (8 * self.component.itemsize - 1) if self.component.kind == "u" else 0.0
        return Variable(
            "samples",
            shape,
            (self.component,) * parts,
            load,
            axes=tuple(sizes),
            zero_level=zero,
            in_parts=True,
        )


def variable_in(reading: Reading, spans: Sequence[Span], sample_format: str) -> Variable:
    layout = reading.layout
    interleaved = layout.receivers if layout.receivers and not (layout.axes or layout.shape) else 1
    samples, held = SampleFormat.named(sample_format, interleaved), reading.uploads[0].content
    source = reading.path if held is None else held
    if layout.iq_order != "blocks":
        return samples.variable(source, spans, in_twos=layout.iq_order == "iiqq")
    whole = samples.variable(source, spans)
    if not samples.is_complex or len(spans) > 1:
        raise InputError('the iq_order "blocks" needs one run of complex samples')
    (start, stop), part = spans[0], replace(samples, is_complex=False)
    real, imaginary = (
        part.variable(source, [half]) for half in pairwise((start, (start + stop) // 2, stop))
    )
    return replace(whole, load=lambda box: real.load(box) + imaginary.load(box))


def _has_a_header(head: bytes) -> bool:
    """Quiet 8-bit samples may pass for text, but then they go on as they began."""
    if _SIGNATURE.match(head) or (text.looks_like_text(head) and b"\n" in head):
        return True
    return bool(_WORDS.search(head, 0, 32)) and not _WORDS.search(head, max(len(head) - 256, 32))


def read(reading: Reading, sample_format: str) -> Contents:
    layout, upload = reading.layout, reading.uploads[0]
    span = (layout.header_bytes, upload.size)
    contents = Contents(f"raw {sample_format}", [variable_in(reading, [span], sample_format)])
    if not (layout.header_bytes or upload.is_bare) and _has_a_header(upload.head()):
        contents.warnings.append(
            f"The file begins with {upload.head(16)!r}, as a header does, and that was read as "
            'samples. Give the layout\'s "header_bytes", or export a format that is supported.'
        )
    if upload.name.lower().endswith(".iqw") and "iq_order" not in layout.model_fields_set:
        contents.warnings.append(
            "I and Q were taken to alternate, but an .iqw file often holds all of I and then all "
            'of Q. Say which with the layout\'s "iq_order": "blocks" or "iq".'
        )
    return contents


def as_the_layout_says(
    reading: Reading, contents: Contents, samples: SampleFormat, spans: Sequence[Span]
) -> Contents:
    """A file with a header of its own, which `format` must not turn into samples."""
    layout = reading.layout
    if not (layout.format or layout.header_bytes):
        return contents
    if layout.format and layout.header_bytes not in (0, spans[0][0]):
        plain = read(reading, layout.format)
        plain.warnings.append(
            f"The samples of this {contents.format} file begin at byte {spans[0][0]}, but it was "
            f"read as raw from header_bytes {layout.header_bytes}. "
            "Leave that out unless its header is wrong."
        )
        return plain
    if layout.header_bytes not in (0, spans[0][0]):
        raise InputError(
            f"the samples of this {contents.format} file begin at byte {spans[0][0]}; "
            "leave header_bytes out"
        )
    if layout.format and (
        (given := SampleFormat.named(layout.format, 1)) != samples
        or layout.iq_order in ("iiqq", "blocks")
    ):
        # Some programs write signed bytes under a header that can only say unsigned.
        bytewise = given.component.itemsize == samples.component.itemsize == 1
        if given.component != samples.component and not (layout.header_bytes or bytewise):
            raise InputError(
                f"the header of this {contents.format} file says {samples} samples; "
                "leave the layout's format out"
            )
        contents.variables = [variable_in(reading, spans, layout.format)]
    contents.format = f"raw samples in a {contents.format}"
    return contents
