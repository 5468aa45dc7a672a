"""A DCA1000's capture, with the .cfg file of commands that set up the mmWave SDK's demo."""

import re
from dataclasses import replace

import numpy as np

from ....errors import InputError
from ...common import text
from ...common.boards import Antennas
from ...common.layout import Parts
from ...common.raw import SampleFormat
from ...common.variables import Box, Contents, Reading, Upload

# An xWR68xx names no board, since the ISK and the ODS share it and have other antennas.
_PLATFORMS = {"xwr16xx": "xwr1642boost", "xwr18xx": "xwr1843boost"}
_BY_HAND = 'Send the capture alone, with a layout that has its "format", "shape" and "axes"'
_MOST_CHIRPS = 512  # that the radar can hold
_Commands = dict[str, list[list[float]]]


def is_config(head: bytes) -> bool:
    return text.looks_like_text(head) and bool(re.search(rb"(?m)^\s*+(profile|channel)Cfg ", head))


def _commands(content: str) -> _Commands:
    found: _Commands = {}
    for line in content.splitlines():
        name, *words = line.partition("%")[0].split() or [""]
        if all(re.fullmatch(r"[+-]?\d+\.?\d*", word) for word in words):
            found.setdefault(name, []).append([*map(float, words)])
    return found


def _only(commands: _Commands, name: str, least: int) -> list[float]:
    if len(lines := commands.get(name, [])) != 1 or len(lines[0]) < least:
        raise InputError(f"expected one {name} line of {least} or more numbers in the .cfg file")
    return lines[0]


def _numbers(mask: float) -> list[int]:
    return [bit + 1 for bit in range(4) if int(mask) >> bit & 1]


def _check_stream(commands: _Commands) -> None:
    """Each of these puts other bytes in the capture, or gives the same ones another meaning."""
    stream = commands.get("lvdsStreamCfg", [[-1, 0, 1, 0]])[-1]
    unread = {
        "headers or other data beside the samples (lvdsStreamCfg)": stream[1:4] != [0, 1, 0],
        "interleaved receivers (adcbufCfg)": _only(commands, "adcbufCfg", 4)[-2] == 0,
        "samples of under 16 bits (adcCfg)": _only(commands, "adcCfg", 2)[0] != 2,
        "subframes (advFrameCfg)": "advFrameCfg" in commands,
        "binary phase codes (bpmCfg)": any(line[1] for line in commands.get("bpmCfg", ())),
        "chirps that vary (chirpCfg)": any(any(c[3:7]) for c in commands.get("chirpCfg", ())),
    }
    if what := next((name for name, there in unread.items() if there), None):
        raise InputError(f"the .cfg file asks for {what}, which cannot be read. {_BY_HAND}")


def _turns(commands: _Commands, first: int, last: int) -> list[list[int]]:
    """The transmitters of each chirp in a loop."""
    masks = {
        index: line[7]
        for line in commands.get("chirpCfg", ())
        for index in range(int(line[0]), min(int(line[1]) + 1, _MOST_CHIRPS))
    }
    if not first <= last < _MOST_CHIRPS or not masks.keys() >= set(range(first, last + 1)):
        raise InputError(
            f"expected a chirpCfg line for each of frameCfg's chirps {first} to {last}"
        )
    return [_numbers(masks[index]) for index in range(first, last + 1)]


def read(reading: Reading, capture: Upload, config: Upload) -> Contents:
    content = text.decode(text.read_bytes(config, reading.limits, "text"))
    _check_stream(commands := _commands(content))
    _, start_ghz, idle_us, delay_us, ramp_us, _, _, slope, _, count, rate_khz, *_ = _only(
        commands, "profileCfg", 11
    )
    first, last, loops, _, period_ms, *_ = _only(commands, "frameCfg", 5)
    turns, (real, swapped) = (
        _turns(commands, int(first), int(last)),
        commands["adcbufCfg"][0][-4:-2],
    )
    if all(each == turns[0] for each in turns):  # they send as one antenna
        loops, turns = loops * len(turns), [turns[0][:1]]
    if any(len(each) != 1 for each in turns):
        raise InputError(f"expected one transmitter in each chirp of the .cfg file. {_BY_HAND}")
    receivers = _numbers(_only(commands, "channelCfg", 2)[0])
    frame = int(loops) * len(turns), len(receivers), int(count)
    samples = SampleFormat(np.dtype("<i2"), not real)
    frames, rest = divmod(capture.size, frame_bytes := int(np.prod(frame)) * samples.frame_bytes)
    if not frames:
        raise InputError(
            f"the .cfg file promises frames of {frame_bytes} bytes; got {capture.size}"
        )
    stream = samples.variable(
        capture.path, [(0, frames * frame_bytes)], pulses=frames, in_twos=not real
    )

    def load(box: Box) -> Parts:
        parts = tuple(part.reshape(-1, *frame)[:, *box[1:]] for part in stream.load(box[:1]))
        return parts[::-1] if swapped else parts  # I in the upper half of a word comes second

    variable = replace(
        stream,
        shape=(frames, *frame),
        load=load,
        axes=("frame", "pulse", "receiver", "sample"),
        frame_times_s=np.arange(frames) * period_ms / 1e3,
    )
    step_hz = slope * 1e12 / (rate_khz * 1e3)
    stated = {
        "sample_rate_hz": rate_khz * 1e3,
        "frequency_step_hz": step_hz,
        "carrier_hz": start_ghz * 1e9 + slope * 1e6 * delay_us + step_hz * count / 2,
        "prf_hz": 1e6 / (idle_us + ramp_us) / len(turns),
    }
    contents = Contents("DCA1000", [variable], stated=stated, signal="fmcw")
    platform = re.search(r"platform:\s*+(\w+)", content.lower())
    board = _PLATFORMS.get(platform[1]) if platform else None
    contents.antennas = Antennas(board, receivers, [each[0] for each in turns])
    if rest:
        contents.warnings.append(
            f"The capture ends with {rest:,} bytes that fill no frame, and were left out. If it "
            "was not stopped early, check that the .cfg file is its own."
        )
    return contents
