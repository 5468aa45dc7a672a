"""Recordings as the software of three makers writes them."""

import json

import h5py
import numpy as np

from estimator_core.signals.units import SPEED_OF_LIGHT_M_S

TI_CONFIG = """% Platform:xWR18xx
sensorStop
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
profileCfg 0 77 60 7 40 0 0 30 1 64 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
chirpCfg 2 2 0 0 0 0 0 2
frameCfg 0 2 16 0 50 1 0
lvdsStreamCfg -1 0 1 0
sensorStart
"""
TI_TURNS = [(0, 0), (2, 0), (1, 0.5)]
LINE = [(0, 0), (0.5, 0), (1, 0), (1.5, 0)]


def beats(target, times_s, hertz, places, seed=0, amplitude=1.0):
    """(chirps, receivers, samples) from each path's own length, in noise of unit power.

    `places` are (chirps, receivers, 2), and the target is (range, approach, angle, elevation).
    """
    range_m, speed, *angles = target
    nearer = np.asarray(places) @ np.sin(np.radians(angles)) * SPEED_OF_LIGHT_M_S / hertz.mean()
    path = 2 * (range_m - speed * times_s)[:, None] - nearer
    echo = amplitude * np.exp(2j * np.pi * path[..., None] * hertz / SPEED_OF_LIGHT_M_S)
    return echo + np.random.default_rng(seed).normal(0, 0.5**0.5, (*echo.shape, 2)) @ [1, 1j]


def in_turns(turns, chirps, receivers=LINE):
    return np.resize(turns, (chirps, 2))[:, None] + np.array(receivers)


def texas_instruments(folder, target, frames=4, config=TI_CONFIG):
    hertz = 77e9 + 30e12 * (7e-6 + np.arange(64) / 2e6)
    times = 1e-4 * np.arange(48)
    cube = [
        beats(target, times + 0.05 * n, hertz, in_turns(TI_TURNS, 48), n) for n in range(frames)
    ]
    pairs = np.round(20 * np.reshape(cube, (-1, 2)))
    np.hstack([pairs.imag, pairs.real]).astype("<i2").tofile(folder / "capture.bin")
    (folder / "capture.cfg").write_text(config)
    return folder / "capture.bin"


def infineon(folder, target, frames=4, **changes):
    shape = {
        "rx_antennas": [1, 2, 3],
        "tx_antennas": [1],
        "start_frequency_Hz": 60e9,
        "end_frequency_Hz": 61e9,
        "num_chirps_per_frame": 32,
        "num_samples_per_chirp": 64,
        "chirp_repetition_time_s": 3e-4,
        "frame_repetition_time_s": 0.1,
        "sample_rate_Hz": 1e6,
        "mimo_mode": "off",
    }
    hertz, times = 60e9 + 1e9 * np.arange(64) / 64, 3e-4 * np.arange(32)
    places = in_turns([(0, 0)], 32, [(0.5, 0), (0, 0.5), (0, 0)])
    cube = np.array([beats(target, times + 0.1 * n, hertz, places, n) for n in range(frames)])
    (own := folder / "RadarIfxAvian_00").mkdir(parents=True)
    np.save(own / "radar.npy", np.round(20 * cube.real + 2048).swapaxes(1, 2).astype("u2"))
    config = {"device_config": {"fmcw_single_shape": shape | changes}}
    (own / "config.json").write_text(json.dumps(config))
    meta = {"adc_resolution": 12, "description": "BGT60TR13C FMCW Radar Sensor"}
    (own / "meta.json").write_text(json.dumps(meta))
    return folder


def acconeer(path, point, speed, subsweeps=((80, 24),), frames=3):
    """A target at one point. The sensor's phase grows with the range."""
    count, rng = sum(points for _, points in subsweeps), np.random.default_rng(0)
    values = rng.normal(0, 10, (frames, 32, count, 2)) @ [1, 1j]
    wavelength = SPEED_OF_LIGHT_M_S / 60.5e9
    values[..., point] += 100 * np.exp(-4j * np.pi * speed * np.arange(32) / 2000 / wavelength)
    stored = np.zeros(values.shape, [("real", "<i2"), ("imag", "<i2")])
    stored["real"], stored["imag"] = values.real, values.imag
    parts = [{"start_point": s, "num_points": n, "step_length": 24} for s, n in subsweeps]
    config = {"groups": [{"1": {"sweep_rate": 2000.0, "subsweeps": parts}}]}
    with h5py.File(path, "w") as file:
        file["generation"], file["server_info"] = "a121", '{"ticks_per_second": 1000}'
        file["sessions/session_0/session_config"] = json.dumps(config)
        entry = file.create_group("sessions/session_0/group_0/entry_0")
        entry["sensor_id"], entry["metadata"] = 1, '{"base_step_length_m": 0.0025}'
        entry["result/frame"], entry["result/tick"] = stored, 5000 + 20 * np.arange(frames)
    return path
