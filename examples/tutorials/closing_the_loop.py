# %% [markdown]
# # Closing the loop
#
# A cognitive radar chooses its next waveform from what it has just learned. In this tutorial a
# neighbour begins to transmit in your band, and you see what that choice is worth. Then you change
# the waveform in every pulse.
#
# The radar flies past hills with ten faint vehicles on them. From the third frame on, the neighbour
# fills three fifths of the band, 35 dB over the noise.

# %%
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import cofar

array = cofar.Scenario(transmitters=1, receivers=8, pulses=32, range_bins=400, waveform_length=120)
alone = replace(array, movers=10, mover_snr_db=20, seed=3)
shared = replace(alone, taken_bands=((-0.45, -0.2), (-0.06, 0.3)))

# %% [markdown]
# Each turn of the loop estimates the clutter, designs a waveform, and sends it. The design needs no
# target and no word of the neighbour, whose bands the estimate has measured. Since this is a
# simulation, you can count the vehicles that each frame finds.


# %%
def found(result: cofar.Result, delays: list[float]) -> int:
    listed = np.array([each.delay for each in result.detections or ()])
    return sum(bool(np.any(abs(listed - delay) < 2)) for delay in delays)


def fly(*, design: bool) -> tuple[list[int], cofar.Result]:
    result, sent, counts = None, alone.waveforms, []
    for frame in range(6):
        dwell = (alone if frame < 2 else shared).dwell(frame, sent)  # transmit and record
        result = cofar.estimate(dwell.received, sent, false_alarm_rate=1e-6, warm_start=result)
        counts.append(found(result, [mover.delay for mover in dwell.movers]))
        if design:
            sent = cofar.design_waveform(result, constant_modulus=True).waveforms
    assert result
    return counts, result


(fixed, _), (designed, result) = fly(design=False), fly(design=True)
print("A fixed chirp finds", fixed)
print("The loop finds     ", designed)

# %%
figure = Figure((10, 3.5), layout="constrained")
axes, frequencies = figure.subplots(), np.linspace(-0.5, 0.5, 512, endpoint=False)


def level_db(samples: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.fft.fftshift(abs(np.fft.fft(samples, 512)))))


noise_db = 10 * np.log10(result.noise_variance) - level_db(result.whitening_filter)
axes.fill_between(frequencies, -10, noise_db, color="0.85", label="Noise, as measured")
axes.plot(frequencies, level_db(result.waveforms[0]), label="Designed")
axes.plot(frequencies, level_db(alone.waveforms[0]), label="Chirp")
axes.set(xlabel="Cycles per sample", ylabel="Spectrum (dB)", xlim=(-0.5, 0.5), ylim=(-10, 45))
axes.legend(ncols=3, loc="upper center")
figure.savefig("closing_the_loop.png")

# %% [markdown]
# While the band is clear, the design keeps the chirp, since nothing would do better. Both radars
# suffer in the frame in which the neighbour appears. The chirp then goes on spending most of its
# energy where no echo can be heard, while the design moves it into the gaps.
#
# ## A new waveform in every pulse
#
# This neighbour stays put. One that hops from pulse to pulse must be dodged within the CPI, so that
# every pulse has its own notch and its own range sidelobes. That defeats ordinary clutter
# cancellation. Here you only have to say what was sent, as an (N, K, L) array.

# %%
hopping = replace(alone, hopping_width=0.15)
dwell = hopping.dwell(0, hopping.random_waveforms(dodging=True))
result = cofar.estimate(dwell.received, dwell.waveforms, false_alarm_rate=1e-6)
count = found(result, [mover.delay for mover in dwell.movers])
print(dwell.waveforms.shape, "waveforms find", count, "vehicles")
print(*result.findings)

# %% [markdown]
# [Pulses that differ](../agile-pulses.md) covers uneven times and MIMO codes too. On a service, one
# call to `Client.turn` does the whole body of the loop in one round trip.
# [The cognitive loop](../loop.md) describes it, and `cofar demo` shows it running.
