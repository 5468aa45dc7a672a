"""Records of the signals that are not pulsed, written from their physics and not our operator."""

import numpy as np

from estimator_core.numerics.arrays import complex_normal

LIGHT = 299_792_458.0
RATE_HZ, SAMPLES, PRF_HZ, START_HZ = 4e6, 96, 8e3, 60e9
CHIRP = {"bandwidth_hz": 600e6, "duration_s": SAMPLES / RATE_HZ, "start_frequency_hz": START_HZ}
FMCW = {"signal": "fmcw", "sample_rate_hz": RATE_HZ, "prf_hz": PRF_HZ}
CELL_M = LIGHT / (2 * CHIRP["bandwidth_hz"])
ROOM = [(1.9, 0, 20, 8), (6.1, 0, -35, 3), (9.4, 0, 5, 5)]  # metres, m/s, degrees, amplitude


def beats(reflectors, *, receivers=2, chirps=1, turns=1, sweep=1, start_s=0.0, seed=0):
    """(receivers, chirps · turns, samples) of sent · conj(received), in noise of unit variance.

    The transmitters take `turns`, and stand a whole array of receivers apart.
    """
    slots = np.arange(chirps * turns)[:, None]
    slope = sweep * CHIRP["bandwidth_hz"] / CHIRP["duration_s"]
    hertz = START_HZ + slope * np.arange(SAMPLES) / RATE_HZ
    places = np.arange(receivers)[:, None, None] + receivers * (slots % turns)
    records = complex_normal(np.random.default_rng(seed), receivers, len(slots), SAMPLES)
    for range_m, approach, angle, amplitude in reflectors:
        delay = 2 * (range_m - approach * (start_s + slots / turns / PRF_HZ)) / LIGHT
        across = np.exp(-1j * np.pi * places * np.sin(np.radians(angle)))
        records = records + amplitude * across * np.exp(2j * np.pi * hertz * delay)
    return records


def response(cells, amplitudes, count, noise, rng):
    """(sweeps, count) at rising frequencies, for (sweeps, reflectors) amplitudes."""
    clean = amplitudes @ np.exp(-2j * np.pi * np.outer(cells, np.arange(count)) / count)
    return clean + noise * complex_normal(rng, *clean.shape)


def profile(result):
    return np.mean(abs(result.ccir) ** 2, (0, 1, 2))


def power_near(result, ranges_m, within_m):
    near = abs(np.subtract.outer(ranges_m, result.range_m)) <= within_m
    return near @ profile(result)
