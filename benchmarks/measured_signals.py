"""`python -m benchmarks.measured_signals FOLDER PLOT.png` draws each signal that is not pulsed.

The recordings belong to others and are not in the repository; docs/recordings.md lists them.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft, signal

import cofar
from estimator_core.numerics.arrays import Array, power

_CHIRP_S = 51.2e-6  # the 128 samples of the TI recording


def _level(values: Array) -> Array:
    return np.asarray(10 * np.log10(np.maximum(values / values.max(), 1e-12)))


def _fmcw(folder: Path, profile: Axes, image: Axes) -> None:
    stored = np.load(folder / "fmcw_ti.npz")
    units: dict[str, Any] = {name: float(stored[name]) for name in ("sample_rate_hz", "prf_hz")}
    chirp = {"bandwidth_hz": float(stored["slope_hz_s"]) * _CHIRP_S, "duration_s": _CHIRP_S}
    # It was saved as unsigned, which the estimator notices and an FFT does not.
    beats = ((stored["received"].astype(complex).view(float) + 2**15) % 2**16 - 2**15).view(complex)
    sharp = cofar.estimate(beats, chirp, signal="fmcw", **units)
    found = cofar.estimate(beats, chirp, signal="fmcw", false_alarm_rate=1e-6, **units)
    assert sharp.range_m is not None
    spectra = fft.fft(beats * np.hanning(beats.shape[2]), len(sharp.range_m))
    profile.plot(sharp.range_m, _level(power(spectra).mean((0, 1))), "0.6", label="FFT, Hann")
    profile.plot(sharp.range_m, _level(power(sharp.ccir).mean((0, 1, 2))), lw=0.8, label="Estimate")
    profile.set(title="TI 77 GHz FMCW", xlabel="Range (m)", ylim=(-60, 3))
    cells = power(fft.fftshift(fft.fft(spectra * np.hanning(beats.shape[1])[:, None], axis=1), 1))
    above = 10 * np.log10(cells.mean(0) / np.median(cells.mean(0)))
    extent = (0, sharp.range_m[-1], -64.5, 63.5)
    image.imshow(above, vmin=0, vmax=25, origin="lower", aspect="auto", extent=extent)
    places = [(each.range_m, 128 * each.doppler) for each in found.detections or ()]
    image.plot(*np.array(places).T, "r+", label="Detections")
    image.set(title="Its two-dimensional FFT", xlabel="Range (m)", ylim=(-35, 35), xlim=(2, 6.2))
    image.set(ylabel="Doppler cell")


def _gps(folder: Path, axes: Axes) -> None:
    result = cofar.estimate(folder / "gps_code.npz", signal="periodic")
    axes.plot(_level(result.matched_filter_power.mean((0, 1))), "0.6", label="Correlation")
    axes.plot(_level(power(result.ccir).mean((0, 1, 2))), ".-", lw=0.8, label="Estimate")
    axes.set(title="GPS C/A code, periodic", xlabel="Delay (samples)", ylim=(-35, 3))
    axes.set(xlim=(3600, 3800))


def _room(folder: Path, axes: Axes) -> None:
    stored = cofar.read(folder / "room_sweep.npz")
    assert stored.waveforms is not None
    result = cofar.estimate(stored)
    matched = signal.correlate(stored.received[0, 0].real, stored.waveforms[0].real, "valid")
    axes.plot(_level(matched**2), "0.6", lw=0.8, label="Correlation")
    axes.plot(_level(power(result.ccir[0, 0, 0])), lw=0.5, label="Estimate")
    axes.set(title="A room's logarithmic sweep, real-valued", xlabel="Delay (samples)")
    axes.set(xlim=(0, 1500), ylim=(-80, 3))


def main(folder: str, plot: str) -> None:
    figure = Figure((11, 6.5), layout="constrained")
    (profile, image), (code, room) = figure.subplots(2, 2)
    _fmcw(Path(folder), profile, image)
    _gps(Path(folder), code)
    _room(Path(folder), room)
    for axes in (profile, image, code, room):
        axes.legend(loc="upper right")
        axes.set_ylabel(axes.get_ylabel() or "Power against the peak (dB)")
    figure.savefig(plot, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
