"""The plots of a result. Each takes a result and axes to draw on."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import fft

from estimator_core import Result
from estimator_core.numerics.arrays import Array, power

from .axes import BLUE, GREY, ORANGE, bins_per_point, decibels, doppler_scale, peaks, range_edges

_MAP_SPAN_DB = 60
_BINS_AT_ONCE = 256


def _limit_levels(axes: Axes, *profiles: Array) -> None:
    shown = np.concatenate(profiles)
    shown = decibels(shown[shown > 0]) if shown.any() else np.zeros(1)
    axes.set_ylim(max(np.percentile(shown, 1), shown.max() - 110) - 6, shown.max() + 6)


def clutter_power(result: Result, axes: Axes) -> None:
    edges, active = range_edges(result, axes), result.active_bins
    profile = np.zeros(len(result.delays))
    for channels in result.ccir:
        profile[active] += power(channels[..., active]).mean((0, 1)) / len(result.ccir)
    clutter, error, matched = (
        peaks(result, values)
        for values in (
            profile,
            result.posterior_variance.mean((0, 1)),
            result.matched_filter_power.mean((0, 1)),
        )
    )
    upper, lower = ((clutter**0.5 + sign * error**0.5).clip(0) ** 2 for sign in (1, -1))
    usual = "FFT" if result.oversampling else "Matched filter"
    axes.stairs(decibels(matched), edges, baseline=None, color=GREY, label=usual)
    axes.stairs(
        decibels(upper),
        edges,
        baseline=decibels(lower),
        fill=True,
        color=BLUE,
        alpha=0.25,
        label="± one posterior standard deviation",
    )
    axes.stairs(decibels(clutter), edges, baseline=None, color=BLUE, label="Estimate")
    axes.stairs(
        np.where(error > 0, decibels(error), np.nan),
        edges,
        baseline=None,
        color=ORANGE,
        linewidth=1.5,
        label="Error bound per bin",
    )
    _limit_levels(axes, clutter, matched, error)
    axes.set_ylabel("Power (dB)")
    axes.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def range_doppler(result: Result, axes: Axes) -> None:
    edges, pulses, active = range_edges(result, axes), result.ccir.shape[2], result.active_bins
    taper = np.hanning(pulses + 2)[1:-1, None]
    rows = np.arange(0, pulses, -(-pulses // 512))
    image = np.zeros((len(edges) - 1, len(rows)))
    for start in range(0, len(active), _BINS_AT_ONCE):
        bins = active[start : start + _BINS_AT_ONCE]
        spectra = (
            power(fft.fft(result.ccir[..., bins] * taper, axis=2)).mean((0, 1)) / taper.sum() ** 2
        )
        np.maximum.at(
            image,
            bins // bins_per_point(result),
            np.maximum.reduceat(fft.fftshift(spectra, 0), rows).T,
        )
    top = float(decibels(image.max())) if image.any() else 0.0
    scale, label = doppler_scale(result)
    doppler = scale * (result.doppler_frequencies[0] + (np.append(rows, pulses) - 0.5) / pulses)
    mesh = axes.pcolormesh(
        edges, doppler, decibels(image.T), vmin=top - _MAP_SPAN_DB, vmax=top, cmap="magma"
    )
    axes.figure.colorbar(mesh, ax=axes, label="Power (dB)", pad=0.01)
    axes.set_ylabel(label)
    axes.grid(False)


def hyperparameters(result: Result, axes: Axes) -> None:
    edges = range_edges(result, axes)
    mean = peaks(result, result.prior_variance.mean((0, 1)))
    if result.hyperparameters.ndim > 1:
        most = decibels(peaks(result, result.prior_variance.max((0, 1))))
        axes.stairs(most, edges, baseline=-3000, fill=True, color=GREY, label="Strongest channel")
    axes.stairs(
        decibels(mean), edges, baseline=-3000, fill=True, color=BLUE, label="Mean of channels"
    )
    if result.hyperparameters.ndim > 1:
        axes.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    _limit_levels(axes, mean, peaks(result, result.prior_variance.max((0, 1))))
    axes.set_ylabel("Prior variance (dB)")


def convergence(result: Result, axes: Axes) -> None:
    steps = [row.iteration for row in result.trace]
    axes.plot(steps, [row.change or np.nan for row in result.trace], ".-", color=BLUE)
    axes.set(xlabel="Iteration")
    if any(row.change for row in result.trace):
        axes.set_yscale("log")
    axes.set_ylabel("Relative change", color=BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    counts = axes.twinx()
    counts.plot(steps, [row.active for row in result.trace], ".-", color=ORANGE)
    counts.set_ylabel("Active hyperparameters", color=ORANGE)
    counts.set_ylim(bottom=0)


def doppler_spectrum(result: Result, axes: Axes) -> None:
    scale, label = doppler_scale(result)
    if result.doppler_spectrum is not None:
        axes.plot(
            scale * result.doppler_frequencies,
            decibels(result.doppler_spectrum.clip(1e-9)),
            color=BLUE,
        )
    axes.set(xlabel=label, ylabel="Relative power (dB)")
