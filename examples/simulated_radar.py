"""Plays the hardware for front_end.c, on a flight during which others hold a third of the band.

Start `cofar serve`, compile that program, and run `python examples/simulated_radar.py ./front_end`.
"""

import json
import subprocess
import sys
import tempfile

import numpy as np

from cofar import Scenario

COUNTS_PER_UNIT = 30  # of the 16-bit converter, for noise of unit variance


def main(program: str, port: str = "8000") -> None:
    radar = Scenario(
        transmitters=1,
        receivers=6,
        pulses=32,
        range_bins=400,
        waveform_length=100,
        movers=5,
        seed=1,
        taken_bands=((0.05, 0.35),),
    )
    sent = radar.waveforms
    settings = radar.units | {
        "waveforms": [{"type": "samples", "real": [*w.real], "imag": [*w.imag]} for w in sent],
        "layout": {"format": "ci16_le", "shape": radar.dwell(0).received.shape},
        "false_alarm_rate": 1e-6,
        "design": {"constant_modulus": True},
        "durable": False,
    }
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        print(json.dumps(settings), file=file, flush=True)
        command = [program, "127.0.0.1", port, "front-end", file.name]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as front_end:
            receivers, transmitters = front_end.stdin, front_end.stdout
            assert receivers
            assert transmitters
            for frame in range(6):
                dwell = radar.dwell(frame, sent)
                counts = np.round(dwell.received.view(dwell.received.real.dtype) * COUNTS_PER_UNIT)
                receivers.write(counts.clip(-32768, 32767).astype("<i2").tobytes())
                receivers.flush()
                if count := int.from_bytes(transmitters.read(4), sys.byteorder):
                    real, imaginary = np.frombuffer(transmitters.read(8 * count), "f").reshape(
                        2, -1
                    )
                    sent = (real + 1j * imaginary).reshape(sent.shape)
    spectrum = np.abs(np.fft.fft(sent[0], 1000)) ** 2
    print(f"energy in the taken band: {spectrum[50:350].sum() / spectrum.sum():.1%}")
    print("true delays:", *(f"{mover.delay:.2f}" for mover in dwell.movers))


if __name__ == "__main__":
    main(*sys.argv[1:])
