# %% [markdown]
# # A first estimate
#
# In this tutorial you simulate one coherent processing interval (CPI), estimate its clutter channel
# impulse response (CCIR), and compare the estimate with a matched filter's. It runs in a few
# seconds and needs nothing but the package.
#
# Start with a scene. Three transmitters send overlapping chirps at once, and two receivers record
# 64 pulses. A tenth of the range bins hold clutter.

# %%
import numpy as np
from matplotlib.figure import Figure

import cofar

scene = cofar.simulate()
print("receivers, pulses, samples:", scene.received.shape)
print("transmitters, samples:", scene.waveforms.shape)

# %% [markdown]
# The last axis of `received` is fast time, and the middle one is slow time. Give the samples and
# the waveforms to `estimate`. It needs no noise level and no threshold, since it learns both by
# maximising the marginal likelihood.

# %%
result = cofar.estimate(scene.received, scene.waveforms)
print(result)

# %% [markdown]
# Read the summary's warnings first; there are none here. `result.ccir` has one complex amplitude
# for each transmitter, receiver, pulse and range bin. Now draw its power beside the truth and
# beside a matched filter's output, which the result holds for this purpose.

# %%
figure = Figure((9, 3.5), layout="constrained")
axes = figure.subplots()
curves = {
    "Matched filter": (result.matched_filter_power.mean((0, 1)), "0.6"),
    "Truth": (np.mean(abs(scene.ccir) ** 2, (0, 1, 2)), "k."),
    "Estimate": (np.mean(abs(result.ccir) ** 2, (0, 1, 2)), "C0"),
}
for label, (power, style) in curves.items():
    axes.plot(result.delays, 10 * np.log10(power + 1e-12), style, label=label)
axes.set(xlabel="Delay (samples)", ylabel="Power (dB)", xlim=(0, 500), ylim=(-30, 10))
axes.legend(ncols=3)
figure.savefig("first_estimate.png")

# %% [markdown]
# The matched filter has a floor, which is made of range sidelobes and of the other transmitters'
# echoes. The weaker patches lie under it. The estimate follows every patch, and is exactly zero
# between them.
#
# The result also says how far to trust it. `bcrb` is the Bayesian Cramér-Rao bound on the total
# squared error, and in a simulation you can hold it against the true error.

# %%
error = np.sum(abs(result.ccir - scene.ccir) ** 2)
print(f"true error {error:.1f}, bound {result.bcrb:.1f}")

# %% [markdown]
# They agree because this scene is drawn from the estimator's own prior. On a recording the bound is
# only as good as the model, so read the [warnings](../warnings.md) too.
#
# Finally, save the result. Use `.mat` for MATLAB, or `.nc` for labelled axes in xarray.

# %%
cofar.save(result, "result.npz")
print(cofar.load("result.npz").ccir.shape)
