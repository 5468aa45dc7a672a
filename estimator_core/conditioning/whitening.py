"""The noise's colour, as a filter that whitens it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..numerics.arrays import Array, power, row_energy
from ..signals.convolution import convolve_rows

_MAX_ORDER = 128  # the edges of a band that others use at 35 dB are then 2 % of the band wide
_SMALLEST_INNOVATION = 1e-9
_RIPPLE = 3.0  # that a fitted spectrum has within one band


@dataclass(frozen=True)
class Whitener:
    """An autoregressive model: `taps` turn the noise into white noise `gain` times as strong."""

    taps: Array
    gain: float

    @property
    def order(self) -> int:
        return len(self.taps) - 1

    @property
    def dropped(self) -> tuple[int, int]:
        """Samples at either end of a record that have no whitened one in their place."""
        forwards = abs(self.taps[0]) >= abs(self.taps[-1])
        return (self.order, 0) if forwards else (0, self.order)

    @property
    def floor(self) -> float:
        """The noise's density in its quieter bands, over its mean."""
        response = power(fft.fft(self.taps, 8 * len(self.taps)))
        return float(self.gain / np.median(response[response > response.max() / _RIPPLE]))

    def apply(self, records: Array) -> Array:
        """Filter records, dropping the first samples, whose past is unknown."""
        if len(self.taps) == 1:
            return records if self.taps[0] == 1 else np.asarray(records * self.taps[0])
        filtered = convolve_rows(records, self.taps)
        return np.ascontiguousarray(filtered[..., len(self.taps) - 1 : records.shape[-1]])

    def backwards(self) -> "Whitener":
        """The same spectrum, predicted from later samples. It then drops a record's last ones."""
        taps = self.taps[::-1].conj()
        return Whitener(taps / taps[0], self.gain / float(abs(taps[0]) ** 2))

    def extended(self, reflection: complex) -> "Whitener":
        """Levinson's step to the next order."""
        taps = np.append(self.taps, 0)
        return Whitener(
            taps + reflection * taps[::-1].conj(), self.gain * (1 - abs(reflection) ** 2)
        )


WHITE = Whitener(np.ones(1, complex), 1.0)


@dataclass(frozen=True, eq=False)
class KnownNoise:
    """What was given or measured of the noise."""

    whitener: Whitener = WHITE
    level: Array | None = None  # (M,) or (1,) per sample
    margin: float = 0.0  # relative uncertainty of a measured level
    guarded: bool = False  # whether the whitener leaves the receiver's stopband alone


def measure(rows: Array, longest: int, receivers: int = 1) -> KnownNoise:
    """Colour, and level within three standard errors, of rows that hold noise alone."""
    whitener = from_samples(rows, longest)
    innovations = whitener.apply(rows).reshape(receivers, -1)
    level = row_energy(innovations) / innovations.shape[1] / whitener.gain
    return KnownNoise(whitener, level, 3 / innovations.shape[1] ** 0.5)


def from_autocorrelation(lags: Array) -> Whitener:
    """The maximum-entropy model with E[v(t + k) conj(v(t))] = lags[k]."""
    if lags[0].real <= 0 or abs(lags[0].imag) > 1e-9 * lags[0].real:
        raise ValueError("noise_autocorrelation: lag 0 is the noise power and must be positive")
    whitener, lags = WHITE, lags / lags[0].real
    for order in range(1, len(lags) if lags[1:].any() else 1):
        whitener = whitener.extended(-np.sum(whitener.taps * lags[order:0:-1]) / whitener.gain)
        if whitener.gain < _SMALLEST_INNOVATION:
            raise ValueError(
                f"noise_autocorrelation: not positive definite at lag {order}; "
                "give fewer lags, or raise lag 0 a little"
            )
    return whitener


def from_samples(samples: Array, longest: int) -> Whitener:
    """Burg's fit to rows of noise, at the order (up to `longest`) that BIC prefers."""
    rows = samples.reshape(-1, samples.shape[-1])
    rows = rows[:: max(1, rows.size >> 18), : 1 << 18]
    rows = rows / np.abs(rows).max(initial=1e-150)
    forward, backward = rows[:, 1:], rows[:, :-1]
    best, whitener, best_score = WHITE, WHITE, 0.0
    for order in range(1, min(_MAX_ORDER, longest, rows.shape[1] // 2) + 1):
        energy = row_energy(forward).sum() + row_energy(backward).sum()
        reflection = -2 * np.sum(forward * backward.conj()) / max(energy, 1e-300)
        whitener = whitener.extended(reflection)
        if whitener.gain < _SMALLEST_INNOVATION:
            break
        score = rows.size * np.log(whitener.gain) + order * np.log(rows.size)
        if score < best_score:
            best, best_score = whitener, score
        forward, backward = (
            (forward + reflection * backward)[:, 1:],
            (backward + reflection.conjugate() * forward)[:, :-1],
        )
    return best
