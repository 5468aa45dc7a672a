# %% [markdown]
# # Closing the loop
#
# A cognitive radar chooses its next waveform from what it has just learned of the clutter. In this
# tutorial you run that loop for one target beside strong clutter, and measure what it gains.
#
# The scene has one transmitter, whose chirp fills half of the band. The target lies just past
# the strongest patch of clutter, where the chirp's main lobe cannot separate the two well.

# %%
import numpy as np
from matplotlib.figure import Figure

import cofar

chirp = cofar.lfm(0.5, 64, 1, start_frequency_hz=-0.25)
scene = cofar.simulate(waveforms=chirp, pulses=16, range_bins=300, occupancy=0.3, seed=2)
profile = scene.prior_variance[0, 0]
empty = np.flatnonzero(profile == 0)
target = cofar.Target(delay=int(empty[empty > profile.argmax()][0]), doppler=0.2)

# %% [markdown]
# Each turn of the loop estimates the clutter, designs a waveform, and sends it. The design keeps
# the waveform's energy. Here it must also keep a constant modulus and stay within ±0.4 of the
# sample rate. `estimation_weight=0.5` makes it care as much for the next estimate as for the
# target's signal-to-clutter-plus-noise ratio (SCNR).
#
# Since this is a simulation, you can judge each turn's filter in the true clutter.

# %%
result, scnr_db = None, []
for frame in range(8):
    result = cofar.estimate(scene.received, scene.waveforms, warm_start=result)
    beam = cofar.mvdr_filter(result, target)
    scnr_db.append(cofar.scnr_db(scene.environment(), target, beam.weights))
    design = cofar.design_waveform(
        result,
        target,
        passband=(-0.4, 0.4),
        stopband_db=-15,
        constant_modulus=True,
        estimation_weight=0.5,
        max_iterations=4,
    )
    scene = scene.next_frame(frame + 1, waveforms=design.waveforms)  # transmit and record
print(f"SCNR {scnr_db[0]:.1f} dB with the chirp, and {scnr_db[-1]:.1f} dB at the end")

# %%
figure = Figure((10, 3.5), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(scnr_db, "o-")
left.set(xlabel="Turn", ylabel="SCNR in the true clutter (dB)")
for label, waveform in (("Chirp", chirp), ("Designed", scene.waveforms[0])):
    spectrum = np.fft.fftshift(abs(np.fft.fft(waveform, 512)) ** 2)
    right.plot(np.linspace(-0.5, 0.5, 512, endpoint=False), 10 * np.log10(spectrum), label=label)
right.set(xlabel="Cycles per sample", ylabel="Spectrum (dB)", ylim=(-5, 30))
right.legend(ncols=2)
figure.savefig("closing_the_loop.png")

# %% [markdown]
# The SCNR rises over the first few turns, because each design goes on from the last one. The
# spectrum shows why: the design has spread its energy over the band that it was allowed, which
# narrows the main lobe. Expect gains like this for one target or a few. For a dozen targets over
# terrain, [the gain is small](../performance.md#the-closed-loop).
#
# On a service, one call to `Client.turn` does the whole body of this loop in one round trip.
# [The cognitive loop](../loop.md) describes it, and `cofar demo` shows it running.
