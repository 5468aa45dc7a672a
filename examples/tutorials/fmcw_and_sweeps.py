# %% [markdown]
# # FMCW and sweeps
#
# An FMCW radar and a network analyser both measure a channel along frequency, and the usual way to
# a range profile is an FFT. With a window the FFT blurs neighbours, and without one its sidelobes
# hide weak echoes. In this tutorial you get a profile that does neither.
#
# ## A network analyser's sweep
#
# This block writes a Touchstone file of 201 frequencies over 1 GHz, so one FFT cell is 15 cm. Two
# reflectors are 0.7 of a cell apart, and a third, four cells on, is 40 dB weaker.

# %%
import numpy as np
from matplotlib.figure import Figure

import cofar

rng, light = np.random.default_rng(0), 299_792_458.0
hertz = np.linspace(2e9, 3e9, 201)
ranges_m, amplitudes = np.array([3.0, 3.105, 3.7]), np.array([1, 1, 0.01])
s11 = np.exp(-4j * np.pi * np.outer(hertz, ranges_m) / light) @ amplitudes
s11 += 0.003 * (rng.standard_normal(201) + 1j * rng.standard_normal(201))
np.savetxt("room.s1p", np.c_[hertz, s11.real, s11.imag], header="Hz S RI R 50")

# %% [markdown]
# The file says that it is a sweep, so it needs no option. For an array, you would pass
# `signal="frequency"` and `frequency_step_hz`.

# %%
sweep = cofar.estimate("room.s1p")
assert sweep.range_m is not None  # since the file gives the frequencies
figure = Figure((9, 3.5), layout="constrained")
axes = figure.subplots()
for label, window in (("FFT", np.ones(201)), ("FFT, Hann window", np.hanning(201))):
    profile = abs(np.fft.ifft(s11 * window, 804)) * 804 / window.sum()
    axes.plot(sweep.range_m, 20 * np.log10(profile), lw=1, label=label)
axes.plot(sweep.range_m, 20 * np.log10(abs(sweep.ccir[0, 0, 0]) + 1e-9), "k.-", label="Estimate")
axes.plot(ranges_m, 20 * np.log10(abs(amplitudes)), "rx", label="Truth")
axes.set(xlabel="Range (m)", ylabel="Power (dB)", xlim=(2, 5), ylim=(-70, 8))
axes.legend()
figure.savefig("sweep.png")

# %% [markdown]
# The estimate lies on a grid four times as fine as the FFT's cells. A reflector that falls between
# two bins is shared by them, so add neighbouring amplitudes to get its own. Within one cell, a
# pair's amplitudes can be 4 dB off. At a very high SNR, `oversampling=16` separates them better.
#
# ## An FMCW radar
#
# This block makes the beat samples of a 60 GHz radar with four receivers and 64 chirps. The scene
# has two walls and a person who walks towards the radar at 1.2 m/s, 30° off broadside.

# %%
rate_hz, prf_hz = 4e6, 4e3
chirp = {"start_frequency_hz": 60e9, "bandwidth_hz": 1e9, "duration_s": 128 / rate_hz}
hertz = 60e9 + 1e9 * np.arange(128) / 128
receiver, slow_time = np.arange(4)[:, None, None], np.arange(64)[:, None] / prf_hz
beats = rng.standard_normal((4, 64, 128)) + 1j * rng.standard_normal((4, 64, 128))
for range_m, speed, sine, amplitude in (
    (2.0, 0, 0.1, 30),
    (9.0, 0, -0.3, 10),
    (5.0, 1.2, 0.5, 0.3),
):
    delay = 2 * (range_m - speed * slow_time) / light
    beats += amplitude * np.exp(2j * np.pi * hertz * delay - 1j * np.pi * receiver * sine)

# %% [markdown]
# Pass `signal="fmcw"`, and give the chirp's parameters in place of a waveform. Use the bandwidth
# and the duration of the part that was sampled.

# %%
found = cofar.estimate(
    beats, chirp, signal="fmcw", sample_rate_hz=rate_hz, prf_hz=prf_hz, false_alarm_rate=1e-6
)
for each in found.detections or ():
    print(f"{each.range_m:.2f} m, {each.velocity_m_s:+.2f} m/s, {each.angle_deg:+.0f} degrees")

# %% [markdown]
# The walls stand still, so they are clutter and are not listed. [Signals](../signals.md) covers
# transmitters that take turns, OFDM, periodic codes and real-valued samples, and shows measured
# recordings of them.
