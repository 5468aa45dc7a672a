"""Frames that are nothing but their samples, under a layout that was given beforehand."""

import math

from ..errors import InputError
from ..readers.common.layout import Layout
from ..readers.common.raw import SampleFormat

_USUAL_FORMAT = "cf32_le"


def layout_of(given: Layout | None) -> Layout:
    """As the reader takes it for one frame."""
    layout = given or Layout()
    if not (layout.shape or layout.pri_samples):
        raise InputError(
            'layout: expected the shape of a frame, as in {"format": "ci16_le", "shape": '
            "[receivers, pulses, samples]}, or its pri_samples"
        )
    if layout.frame is not None or layout.frame_period_s or "frame" in (layout.axes or ()):
        raise InputError("layout: it describes one frame, which brings its own frame_time_s")
    own = {"format": layout.format or _USUAL_FORMAT}
    return layout.model_copy(update=own | ({"frame": 0} if layout.pulses_per_frame else {}))


def _sample_bytes(layout: Layout) -> int:
    channels = 1 if layout.shape else layout.receivers or 1
    return SampleFormat.named(layout.format or _USUAL_FORMAT, channels).frame_bytes


def frame_bytes(layout: Layout) -> int | None:
    """None if the layout leaves a frame's size open."""
    if layout.shape:
        samples = None if -1 in layout.shape else math.prod(layout.shape)
    else:
        pulses, length = layout.pulses_per_frame, layout.pri_samples or 0
        samples = pulses and layout.offset_samples + pulses * length
    return samples and layout.header_bytes + samples * _sample_bytes(layout)


def check_length(layout: Layout, size: int) -> None:
    """A file's last pulse may be cut short, but a frame's may not."""
    name, expected = layout.format or _USUAL_FORMAT, frame_bytes(layout)
    if expected and size != expected:
        raise InputError(
            f"body: expected {expected} bytes, which is one frame of {name} samples under the "
            f"channel's layout; got {size}"
        )
    sample = _sample_bytes(layout)
    if layout.shape:
        before, step = layout.header_bytes, abs(math.prod(layout.shape)) * sample
    else:
        before = layout.header_bytes + layout.offset_samples * sample
        step = (layout.pri_samples or 1) * sample
    if size <= before or (size - before) % step:
        raise InputError(
            f"body: expected a multiple of {step} bytes of {name} samples under the channel's "
            f"layout; got {size - before}"
        )
