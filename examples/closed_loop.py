"""A cognitive radar's loop: transmit, estimate, adapt, transmit again.

Start `cofar serve`, then run `python examples/closed_loop.py [URL]`.
"""

import sys
import time

from cofar import Client, Target, lfm, simulate
from estimator_core import scnr_db

CHANNEL = "closed-loop example"


def main(url: str = "http://127.0.0.1:8000") -> None:
    waveforms = lfm(bandwidth_hz=5e5, duration_s=64e-6, sample_rate_hz=1e6)
    world = simulate(waveforms=waveforms, pulses=32, range_bins=300, occupancy=0.3)
    strongest_patch = int(world.prior_variance[0, 0].argmax())
    target = Target(delay=strongest_patch - 1, doppler=0.25, angle_deg=20, power=0.01)

    with Client(url) as client:
        client.forget_channel(CHANNEL)
        for frame in range(6):
            dwell = world.next_frame(frame, waveforms=waveforms)  # a radar would transmit here
            start = time.perf_counter()
            result = client.estimate(dwell.received, waveforms, channel=CHANNEL)
            estimated = time.perf_counter()
            weights = client.filter(result, target).weights
            waveforms = client.waveform(
                result, target, constant_modulus=True, max_iterations=4
            ).waveforms
            adapted = time.perf_counter()

            achieved = scnr_db(dwell.environment(), target, weights)  # in the true clutter
            print(
                f"frame {frame}: SCNR {achieved:.1f} dB, "
                f"estimate {1000 * (estimated - start):.0f} ms, "
                f"adapt {1000 * (adapted - estimated):.0f} ms"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
