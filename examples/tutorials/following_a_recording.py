# %% [markdown]
# # Following a recording
#
# A small FMCW sensor records a burst of chirps ten times a second. In this tutorial you follow such
# a recording in one call, and draw it against time.
#
# This block writes one, in the place of your own. A person walks towards the sensor with swinging
# limbs, and a second one walks away on the other side. Both are far weaker than the wall.

# %%
from dataclasses import replace

import numpy as np

import cofar
from cofar import Reflector

sensor = cofar.FixedScenario(receivers=4, pulses=32, samples=64, prf_hz=4000)


def frame_at(second: float) -> np.ndarray:
    distance, swing = 7 - 1.2 * second, np.sin(2 * np.pi * second)
    reflectors = (
        Reflector(8.5, snr_db=70),
        Reflector(distance, 1.2, 20, 36),
        Reflector(distance - 0.2 * swing, 1.2 + swing, 20, 28),
        Reflector(distance + 0.2 * swing, 1.2 - 0.7 * swing, 20, 28),
        Reflector(3 + second, -1, -30, 30),
    )
    return replace(sensor, reflectors=reflectors, seed=round(10 * second)).received(0)


np.save("walkers.npy", [frame_at(0.1 * frame) for frame in range(30)])

# %% [markdown]
# The layout names the axis of frames, and says how often they come. The recording of a TI, Infineon
# or Acconeer sensor needs neither that nor the chirp, since [it states them](../sensors.md).

# %%
layout = {"axes": ["frame", "receiver", "pulse", "sample"], "frame_period_s": 0.1}
results = list(
    cofar.estimate_frames("walkers.npy", layout=layout, false_alarm_rate=1e-6, **sensor.options)
)
print("Entries in each frame:", *(len(result.detections or ()) for result in results))
for track in results[-1].tracks or ():
    print(f"track {track.id} ends at {track.range_m:.1f} m and {track.angle_deg:.0f} degrees")

# %% [markdown]
# The first person gives up to three entries in a frame, and still has one track. For a long
# recording, loop over the results instead of listing them, so that only one is in memory.
# `cofar.plot` takes them in either way.

# %%
cofar.plot(results).savefig("following_a_recording.png", dpi=80)

# %% [markdown]
# The limbs show in the micro-Doppler, on either side of the body's speed. The two people pass at
# the same range, and keep their tracks. For cars or boats, give the tracker
# [their size](../tracks.md#the-tracker).
