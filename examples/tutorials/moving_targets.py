# %% [markdown]
# # Airborne clutter and moving targets
#
# Seen from an aircraft, the ground spreads over Doppler and hides slow vehicles. Space-time
# adaptive processing (STAP) cancels it, but needs training data from ranges that look alike. In
# this tutorial you find vehicles among hills, where no two ranges look alike.
#
# `Scenario` is a physical simulation. Every scatterer has its own delay and phase, and none of the
# estimator's priors enters it. Take one CPI, and give a false-alarm rate to ask for detections.

# %%
import numpy as np
from matplotlib.figure import Figure

import cofar

radar = cofar.Scenario(transmitters=1, receivers=4, range_bins=400, waveform_length=100, movers=5)
dwell = radar.dwell(0)
result = cofar.estimate(dwell.received, dwell.waveforms, false_alarm_rate=1e-6, **radar.units)
print(result)

# %% [markdown]
# The pulse model is `angle_doppler`: the estimator saw a clutter ridge and chose a
# [clutter map](../clutter-map.md) by itself. `radar.units` gave it the sample rate, the PRF and the
# carrier, so each detection has a range and a radial speed. The five vehicles come first. Any weak
# entry after them is a false alarm, of which hills give about one in each CPI.
#
# The result holds a range-Doppler map from before the clutter is cancelled, and one from after.

# %%
figure = Figure((10, 4), layout="constrained")
maps = {"Matched filter": result.range_doppler_before, "After": result.range_doppler_after}
truth = np.array([(mover.delay, mover.doppler) for mover in dwell.movers])
for axes, (title, power) in zip(figure.subplots(1, 2), maps.items(), strict=True):
    assert power is not None
    image = axes.imshow(10 * np.log10(power), origin="lower", extent=(0, 400, -0.5, 0.5))
    image.set_clim(5, 45)
    axes.plot(*truth.T, "ro", fillstyle="none", markersize=12)
    axes.set(title=title, xlabel="Delay (samples)", ylabel="Cycles per pulse", aspect="auto")
figure.colorbar(image, label="Power over the background (dB)")
figure.savefig("moving_targets.png")

# %% [markdown]
# The circles mark the true vehicles. On the left they lie in clutter that is far stronger, with
# dark shadows behind the hills. On the right only the vehicles remain.
#
# To follow them, give each result as the next CPI's `warm_start`. That is quicker than a cold
# start, and it keeps [tracks](../tracks.md). A track is confirmed at its third detection.

# %%
for frame in range(1, 4):
    dwell = radar.dwell(frame)
    result = cofar.estimate(
        dwell.received, dwell.waveforms, false_alarm_rate=1e-6, warm_start=result, **radar.units
    )
tracks = result.tracks or ()
for track in tracks:
    print(f"track {track.id}: {track.range_m:.0f} m, {track.velocity_m_s:+.1f} m/s")

# %% [markdown]
# For a beam of your own, ask for the minimum-variance (MVDR) filter at a track's next place.
# Applied to the next CPI, it estimates that target's complex amplitude.

# %%
beam = cofar.mvdr_filter(result, cofar.Target.from_track(tracks[0]))
amplitude = np.vdot(beam.weights, radar.dwell(4).received)
print(f"predicted SCNR {beam.scnr_db:.0f} dB")
print(f"power {abs(amplitude) ** 2:.3f}, against the track's {tracks[0].power:.3f}")
