"""A cognitive radar on a simulated flight. The service tracks vehicles and chooses waveforms.

Start `cofar serve`, then run `python examples/closed_loop.py [URL]`. It prints where to watch.
"""

import sys
import time

from cofar import Client, Scenario

CHANNEL = "closed-loop"


def main(url: str = "http://127.0.0.1:8000") -> None:
    radar = Scenario(range_bins=400, waveform_length=100, movers=5, seed=1)
    waveforms = radar.waveforms
    print(f"Watch at {url}/live?channel={CHANNEL}")
    with Client(url) as client:
        client.forget_channel(CHANNEL)
        for frame in range(10):
            dwell = radar.dwell(frame, waveforms)  # a real radar transmits and records here
            start = time.perf_counter()
            turn = client.turn(
                dwell.received,
                waveforms,
                channel=CHANNEL,
                durable=False,
                estimate=False,
                false_alarm_rate=1e-6,
                targets="tracks",
                filters="none",
                design={"constant_modulus": True},
                **radar.units,
            )
            waveforms = waveforms if turn.waveforms is None else turn.waveforms
            took = 1000 * (time.perf_counter() - start)
            print(f"frame {frame}: {took:.0f} ms, {len(turn.tracks)} tracks", *turn.warnings)
    for track in turn.tracks:
        true = min(dwell.movers, key=lambda mover: abs(mover.delay - track.delay))
        print(
            f"track {track.id}: {track.range_m:.0f} m, {track.velocity_m_s:+.1f} m/s, "
            f"delay {track.delay:.1f} (truly {true.delay:.1f})"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
