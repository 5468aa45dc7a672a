"""No sample is dropped, invented or misplaced without a word."""

import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cofar_io.errors import InputError, LimitError
from tests.readers import instruments
from tests.readers.instruments import chunk

PAIRS = np.random.default_rng(0).integers(-100, 100, (512, 2))
STREAM = PAIRS @ [1, 1j]
SHORTS, FLOATS = PAIRS.astype("<i2").tobytes(), STREAM.astype(np.complex64)


def saved(content, name="a.bin"):
    Path(name).write_bytes(content)
    return name


def kiwi(seconds):
    stamps = [chunk(b"kiwi", struct.pack("<2B2I", 0, 0, 7, round(1e9 * each))) for each in seconds]
    blocks = [SHORTS[256 * n : 256 * (n + 1)] for n in range(8)]
    rest = b"".join(s + chunk(b"data", b) for s, b in zip(stamps[1:], blocks[1:], strict=True))
    return saved(instruments.wav(blocks[0], 2, before=stamps[0], after=rest))


def test_every_data_chunk_is_read_and_a_lost_one_is_told(opened):
    times = 64 / 48_000 * np.arange(8)
    whole = opened(kiwi(times))
    assert_array_equal(whole.load().ravel(), STREAM)
    assert not whole.warnings
    times[5:] += times[1]
    assert "jumps at sample 320" in opened(kiwi(times)).warnings[0]


@pytest.mark.parametrize("width", [3, 5, 6, 7])
def test_wav_of_any_width(read, width):
    stored = PAIRS.astype("<i8").reshape(-1, 1).view(np.uint8)[:, :width]
    assert_array_equal(read(saved(instruments.wav(stored.tobytes(), width))).ravel(), STREAM)


def test_wav_of_signed_bytes(read):
    name = saved(instruments.wav(PAIRS.astype("i1").tobytes(), 1))
    assert_array_equal(read(name, format="ci8").ravel(), STREAM)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_two_tuners_and_a_carrier_in_xml(opened, read, encoding):
    both = np.c_[PAIRS, PAIRS[::-1]].astype("<i2").tobytes()
    xml = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000"/>'
    auxi = chunk(b"auxi", xml.encode(encoding))
    found = opened(saved(instruments.wav(both, 2, channels=4, before=auxi)))
    assert_array_equal(found.load()[:, 0], [STREAM, STREAM[::-1]])
    assert found.units["carrier_hz"] == 7.1e6

    (warning,) = opened(name := saved(instruments.wav(both, 2, channels=4))).warnings
    advice, _ = json.JSONDecoder().raw_decode(warning[warning.index("{") :])
    assert_array_equal(read(name, **advice)[:, 0], [STREAM, STREAM[::-1]])


def twice_saved():
    with Path("a.npy").open("wb") as file:
        np.save(file, STREAM)
        np.save(file, STREAM)
    return "a.npy"


UNREAD = {
    "two WAV files in one": lambda: saved(instruments.wav(SHORTS, 2) * 2),
    "a WAV length that is too short": lambda: saved(instruments.wav(SHORTS, 2, length=400)),
    "arrays saved one after another": twice_saved,
    "iq-tar": lambda: instruments.iq_tar("a.tar", SHORTS, 100, "complex", "int16"),
    "BLUE": lambda: saved(instruments.blue(SHORTS, b"CI") + SHORTS),
    "wv": lambda: saved(instruments.wv(SHORTS) + SHORTS),
    "two blocks of CSV": lambda: saved(b"BEGIN A\nI,Q\n1,2\n3,4\nEND\nBEGIN B\nI,Q\n5,6\nEND\n"),
}


@pytest.mark.parametrize("written", UNREAD.values(), ids=UNREAD)
def test_what_is_left_unread_is_told(opened, written):
    assert "that were not read" in " ".join(opened(written()).warnings)


def test_a_header_never_becomes_samples(opened, read):
    instruments.without_ustar(instruments.iq_tar("a.tar", SHORTS, 512, "complex", "int16"))
    assert_array_equal(read("a.tar").ravel(), STREAM)
    with pytest.raises(InputError, match="raw files only"):
        read("a.tar", format="ci16_le")
    for layout in ({}, {"format": "ci16_le"}):
        found = opened(saved(instruments.wv(SHORTS)), **layout)
        assert_array_equal(found.load().ravel(), STREAM)
        assert (found.sample_rate_hz, found.warnings) == (1e6, [])
    for header in (b"AG10", b"#9000001350WAVEDESC\0"):
        assert "header_bytes" in opened(saved(header + SHORTS), format="ci16_le").warnings[0]
        assert not opened("a.bin", format="ci16_le", header_bytes=len(header)).warnings
    quiet = np.random.default_rng(0).integers(120, 127, 4096, np.uint8)
    assert not opened(saved(quiet.tobytes()), format="cu8").warnings


def test_all_of_i_and_then_all_of_q(opened):
    name = saved(PAIRS.T.astype("<f4").tobytes(), "a.iqw")
    with pytest.raises(InputError, match='"blocks"'):
        opened(name)
    assert "iq_order" in opened(name, format="cf32_le").warnings[0]
    assert not opened(name, format="cf32_le", iq_order="iq").warnings
    part = opened(name, format="cf32_le", iq_order="blocks", pri_samples=64, pulses=[3, 4])
    assert_array_equal(part.load().ravel(), STREAM[192:256])


@pytest.mark.parametrize(
    ("times", "gap", "said"),
    [
        ([0, 0, 128, 384], 0, None),  # a stale time, a full segment, and a true tag
        ([0, 0, 128, 391], 7, "1 gap(s) of 7"),
        ([None, 0, 128, 256], 0, "no time before sample 128"),
        ([500, 628, 0, 128], 0, "steps back at sample 256"),
    ],
)
def test_gnu_radio_times(opened, times, gap, said):
    found = opened(saved(instruments.gnu_radio(*zip(times, np.split(FLOATS, 4), strict=True))))
    assert said in found.warnings[0] if said else not found.warnings
    assert_array_equal(found.load().ravel(), np.insert(STREAM, 384, np.zeros(gap)))


def sigmf(*captures):
    starts = np.linspace(0, 512, len(captures), endpoint=False).astype(int).tolist()
    document = {
        "global": {"core:datatype": "ci16_le", "core:sample_rate": 1e3},
        "captures": [{"core:sample_start": s} | c for s, c in zip(starts, captures, strict=True)],
    }
    return saved(json.dumps(document).encode(), "a.sigmf-meta"), saved(SHORTS, "a.sigmf-data")


def dated(*seconds):
    return sigmf(*({"core:datetime": f"2024-01-01T00:00:{each:06.3f}Z"} for each in seconds))


def test_a_retune_or_a_jump_in_time_is_told(opened):
    runs = (0, FLOATS[:256]), (256, FLOATS[256:])
    for found in (
        opened(saved(instruments.gnu_radio(*runs, carriers=[1e9, 2e9]))),
        opened(*sigmf({"core:frequency": 1e9}, {"core:frequency": 2e9}), pri_samples=64),
    ):
        assert "to 2,000,000,000 Hz at sample 256" in found.warnings[0]
        assert "carrier_hz" not in found.units
    assert not opened(*dated(0, 0.256), pri_samples=64).warnings
    assert "jump by 3 s" in opened(*dated(0, 3.256), pri_samples=64).warnings[0]
    whole, exact = ({"core:datetime": f"2024-01-01T00:00:{s}Z"} for s in ("00", "00.756"))
    assert "jump by 0.5 s" in opened(*sigmf(whole, exact), pri_samples=64).warnings[0]
    assert not opened(*dated(0, 1, 2, 3), pri_samples=128).warnings
    assert "at sample 384" in opened(*dated(0, 1, 2, 4), captures="pulses").warnings[0]


def test_a_long_gap_is_not_filled_but_its_sides_can_be_read(read):
    name = saved(instruments.gnu_radio((0, FLOATS[:256]), (10**8, FLOATS[256:])))
    with pytest.raises(LimitError, match="gaps in time"):
        read(name)
    assert_array_equal(read(name, samples=[10**8, 10**8 + 256]).ravel(), STREAM[256:])


def test_archives_that_ask_for_much_work_are_refused(read):
    instruments.tar("a.tar", {"a.xml": b"<RS_IQ_TAR_FileFormat>" + b"<a/>" * (1 << 21)})
    with pytest.raises(LimitError, match="description"):
        read("a.tar")
    with zipfile.ZipFile("a.zip", "w") as bundle:
        for number in range(10_001):
            bundle.writestr(f"{number}.xml", "")
    with pytest.raises(LimitError, match="files in an archive"):
        read("a.zip")
