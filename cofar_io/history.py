"""What is kept of a recording's results, for its pictures and its report."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from estimator_core import Result, Track
from estimator_core.numerics.arrays import Array, power

_MOST_COLUMNS, _MOST_ROWS = 2048, 512  # more than a plot has pixels


def _strongest(profile: Array) -> Array:
    """In each run of values, so that no target is lost."""
    starts = np.arange(0, len(profile), -(-len(profile) // _MOST_ROWS))
    return np.maximum.reduceat(profile, starts)


def _profiles(result: Result) -> tuple[Array, Array]:
    """The SNR of what moves in the channel: along range, and along Doppler from -0.5."""
    active, pulses = result.active_bins, result.ccir.shape[2]
    channel = result.ccir[..., active]
    moving = channel - channel.mean(2, keepdims=True) if pulses > 1 else channel
    along_range = np.zeros(len(result.delays))
    along_range[active] = power(moving).sum((0, 1, 2))
    taper = np.hanning(pulses + 2)[1:-1, None]
    spectrum = power(fft.fft(moving * (taper / np.linalg.norm(taper)), 2 * pulses, axis=2)).sum(
        (0, 1, 3)
    )
    gain = power(result.waveforms).sum(1).mean() / (result.noise_variance or 1)
    return gain * _strongest(along_range), gain * _strongest(fft.fftshift(spectrum))


@dataclass
class History:
    """Once a recording is long, a column of an image holds the strongest of several frames."""

    last: Result | None = None
    frames: int = 0
    times: list[float] = field(default_factory=list)  # of the columns
    ranges: list[Array] = field(default_factory=list)
    dopplers: list[Array] = field(default_factory=list)
    tracks: dict[int, list[tuple[float, Track]]] = field(default_factory=dict)
    warnings: Counter[str] = field(default_factory=Counter)  # with the frames that had each
    _frames_per_column: int = 1

    @property
    def is_timed(self) -> bool:
        """Whether the times are seconds. Otherwise they count frames."""
        return self.last is not None and self.last.frame_time_s is not None

    def add(self, result: Result) -> None:
        if self.last and (self.last.ccir.shape, self.last.units) != (
            result.ccir.shape,
            result.units,
        ):
            raise ValueError("result: expected frames of one shape, and with the same units")
        time = self.frames if result.frame_time_s is None else result.frame_time_s
        profiles = _profiles(result)
        if self.frames % self._frames_per_column:
            profiles = (
                np.maximum(profiles[0], self.ranges.pop()),
                np.maximum(profiles[1], self.dopplers.pop()),
            )
        else:
            self.times.append(time)
        self.ranges.append(profiles[0])
        self.dopplers.append(profiles[1])
        self.last, self.frames = result, self.frames + 1
        if self.frames == _MOST_COLUMNS * self._frames_per_column:
            self._halve()
        for track in result.tracks or ():
            self.tracks.setdefault(track.id, []).append((time, track))
        self.warnings.update(result.warnings)

    def _halve(self) -> None:
        self.times, self._frames_per_column = self.times[::2], 2 * self._frames_per_column
        for image in (self.ranges, self.dopplers):
            image[:] = np.maximum(image[::2], image[1::2])

    def seen(self, track_id: int) -> list[tuple[float, Track]]:
        """A track in the frames in which it was detected."""
        return [(time, track) for time, track in self.tracks[track_id] if not track.misses]

    def doubts(self) -> list[str]:
        """Each kind of warning once, the commonest first. Their figures differ between frames."""
        kinds: dict[str, Counter[str]] = {}
        for text, count in self.warnings.items():
            kinds.setdefault(re.sub(r"[\d.,+-]+", "", text), Counter())[text] = count
        ranked = sorted(kinds.values(), key=lambda kind: -kind.total())
        return [f"In {kind.total()} frame(s): {kind.most_common(1)[0][0]}" for kind in ranked]
