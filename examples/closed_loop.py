"""A cognitive radar follows a target through airborne clutter, with one request for each frame.

Start `cofar serve`, then run `python examples/closed_loop.py [URL]`.
"""

import sys
import time
from dataclasses import replace

from cofar import Client, Target, lfm, scnr_db, simulate

CHANNEL = "closed-loop example"


def main(url: str = "http://127.0.0.1:8000") -> None:
    waveforms = lfm(
        bandwidth_hz=3e6, duration_s=9.6e-6, sample_rate_hz=5e6, start_frequency_hz=-1.5e6
    )
    world = simulate(
        landscape="airborne",
        waveforms=waveforms,
        receivers=4,
        pulses=12,
        range_bins=160,
        snr_db=30,
        occupancy=0.8,
    )
    expected: list[Target] = []  # nothing is known of the target until it is detected
    with Client(url) as client:
        client.forget_channel(CHANNEL)
        for frame in range(8):
            true = Target(delay=90 - frame, doppler=0.2, angle_deg=-10, power=0.2)
            dwell = replace(world, targets=(true,)).next_frame(frame, waveforms=waveforms)
            start = time.perf_counter()
            turn = client.turn(
                dwell.received,
                waveforms,
                targets=expected,
                design={
                    "passband_hz": (-2e6, 2e6),
                    "notches_hz": [(0.5e6, 0.8e6)],  # a neighbour's channel
                    "max_sidelobe_db": -18,
                    "estimation_weight": 0.5 if expected else 1,
                    "max_iterations": 3,
                },
                estimate=False,
                channel=CHANNEL,
                durable=False,
                sample_rate_hz=5e6,
                false_alarm_rate=1e-6,
            )
            line = f"frame {frame}: {1000 * (time.perf_counter() - start):.0f} ms"
            if turn.filters:  # judged in the true clutter, which only a simulation knows
                line += (
                    f", SCNR {scnr_db(dwell.environment(), true, turn.filters[0].weights):.1f} dB"
                )
            expected = []
            if turn.detections:
                seen = turn.detections[0]
                line += f", target at delay {seen.delay:.1f} (truly {true.delay})"
                closer = round(seen.delay) - 1  # a tracker would predict here
                expected = [Target(closer, seen.doppler, seen.angle_deg, seen.power)]
            print(line, *turn.warnings)
            waveforms = waveforms if turn.waveforms is None else turn.waveforms


if __name__ == "__main__":
    main(*sys.argv[1:])
