# %% [markdown]
# # Your own recording
#
# A recording differs from a simulation in two ways. You must say how its samples are arranged, and
# it holds more than echoes and noise. This tutorial deals with both.
#
# If you have a file at hand, use it and skip the first block. The block writes what a
# software-defined radio would: a stream of 16-bit I and Q, with three echoes in every pulse, a DC
# offset, an interfering tone and one burst.

# %%
import subprocess
import sys

import numpy as np

import cofar

rng, rate_hz = np.random.default_rng(0), 10e6
chirp = cofar.lfm(8e6, 20e-6, rate_hz, start_frequency_hz=-4e6)
pulses = 20 * (rng.standard_normal((32, 1000)) + 1j * rng.standard_normal((32, 1000)))
for delay, amplitude in ((40, 3000), (260, 200j), (275, -15)):
    pulses[:, delay : delay + len(chirp)] += amplitude * chirp
pulses[7, 600:630] += 5000
stream = pulses.ravel() + 80 + 150 * np.exp(0.7j * np.arange(pulses.size))
stream.view(float).round().astype("<i2").tofile("capture.sc16")

# %% [markdown]
# First run `cofar inspect` on the file. It lists what the file holds, and looks at the samples for
# the pulse repetition interval and for the axis of fast time.

# %%
command = [sys.executable, "-m", "cofar", "inspect", "capture.sc16"]
print(subprocess.check_output(command, text=True))

# %% [markdown]
# Pass the suggested [layout](../formats.md#layout) to `estimate`, along with the waveform that was
# sent. A measured replica is best, but a nominal chirp will do. With the sample rate, the result
# has ranges in metres.

# %%
result = cofar.estimate("capture.sc16", chirp, {"pri_samples": 1000}, sample_rate_hz=rate_hz)
print(*result.findings, sep="\n")
print("Warnings:", result.warnings)

# %% [markdown]
# The *findings* are what was learned besides the clutter and taken out of it. They need no action.
# A *warning* is a reason to doubt the estimate, and it says what to try.
#
# Always look at the plot before you use the numbers.

# %%
cofar.plot(result).savefig("own_recording.png")

# %% [markdown]
# In the range profile, the matched filter's floor comes from the sidelobes of the strongest echo
# and from the tone. It hides the echo at 4.1 km, which is 46 dB weaker. The estimate shows all
# three. Distrust any peak of the estimate that stands well *above* the matched filter's curve.
#
# If your own result looks wrong, check these things in order:
#
# 1. Check the layout. `cofar.read(path, layout).received` must be receivers × pulses × samples.
# 2. Check the sweep's direction. If the matched filter shows no sharp peak, the waveform is wrong.
# 3. If each record begins after the pulse has left, add `window="truncated"`.
# 4. If part of each record holds noise alone, give it as `noise_span=(start, stop)`.
#
# [Measured recordings](../recordings.md) shows what to expect from real radars and sonars.
