"""Raw samples and SigMF."""

import hashlib
import io
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from cofar_io.errors import InputError, LimitError
from cofar_io.limits import Limits
from cofar_io.readers.common.variables import Upload
from cofar_io.request.preparation import prepare
from cofar_io.request.schema import EstimateRequest
from tests.readers.samples import RECORDS, interleaved
from tests.scenes import MEASURED, needs_measured_data

PAIR = ("a.sigmf-meta", "a.sigmf-data")
STREAM = RECORDS.reshape(2, -1).T  # samples, channels


def save_sigmf(data, datatype="cf32_le", starts=(0,), **fields):
    Path(PAIR[1]).write_bytes(data.tobytes())
    described = {"datatype": datatype, "version": "1.2.0", **fields}
    captures = [{"core:sample_start": start} for start in starts]
    document = {"global": {f"core:{k}": v for k, v in described.items()}, "captures": captures}
    Path(PAIR[0]).write_text(json.dumps(document | {"annotations": []}))


@pytest.mark.parametrize(
    ("suffix", "dtype", "zero"),
    [
        ("cf32", "<f4", 0),
        ("fc32", "<f4", 0),
        ("cfile", "<f4", 0),
        ("sc16", "<i2", 0),
        ("ci16", "<i2", 0),
        ("cu8", "u1", 128),
    ],
)
def test_a_raw_stream_is_cut_into_pulses(read, suffix, dtype, zero):
    stream = np.concatenate([np.ones(4), RECORDS[0].ravel(), np.ones(7)])
    interleaved(stream + zero * (1 + 1j), dtype).tofile(f"a.{suffix}")
    assert_array_equal(read(f"a.{suffix}", pri_samples=10, offset_samples=4), RECORDS[:1])


def test_raw_samples_need_a_type_and_whole_samples(read):
    Path("a.bin").write_bytes(bytes(3) + interleaved(STREAM, ">i2").tobytes())
    with pytest.raises(InputError, match='"format": "cf32_le"'):
        read("a.bin")
    with pytest.raises(InputError, match="whole number of complex int16"):
        read("a.bin", format="ci16_be")
    assert_array_equal(
        read("a.bin", format="ci16_be", header_bytes=3, receivers=2, pri_samples=10), RECORDS
    )


@pytest.mark.parametrize(
    ("datatype", "dtype", "zero"),
    [
        ("cf32_le", "<f4", 0),
        ("cf32_be", ">f4", 0),
        ("ci16_le", "<i2", 0),
        ("ci16_be", ">i2", 0),
        ("ci8", "i1", 0),
        ("cu8", "u1", 128),
    ],
)
def test_sigmf_types_and_channels(read, datatype, dtype, zero):
    save_sigmf(interleaved(STREAM + zero * (1 + 1j), dtype), datatype, num_channels=2)
    assert_array_equal(read(*PAIR, pri_samples=10), RECORDS)
    assert_array_equal(read(*PAIR[::-1], pri_samples=10), RECORDS)


def test_equal_captures_may_be_pulses_or_a_stream(read):
    save_sigmf(interleaved(STREAM, "<f4"), starts=(0, 10, 20), num_channels=2)
    with pytest.raises(InputError, match='"captures": "pulses"'):
        read(*PAIR)
    assert_array_equal(read(*PAIR, captures="pulses"), RECORDS)
    assert_array_equal(read(*PAIR, captures="stream")[:, 0], STREAM.T)


def test_half_a_pair_and_a_wrong_checksum_are_refused(read):
    save_sigmf(interleaved(STREAM, "<f4"), sha512=hashlib.sha512(b"other").hexdigest())
    for names, words in ((PAIR[:1], "sigmf-data"), (PAIR[1:], "sigmf-meta"), (PAIR, "sha512")):
        with pytest.raises(InputError, match=words):
            read(*names)


def test_the_sample_rate_comes_from_the_metadata_and_must_not_conflict(tmp_path):
    save_sigmf(interleaved(STREAM, "<f4"), sample_rate=2e6)
    files = {"received": [Upload(tmp_path / name, name) for name in PAIR]}
    chirp = {"type": "lfm", "bandwidth_hz": 1e6, "duration_s": 4e-6}
    prepared = prepare(EstimateRequest(waveforms=chirp), files, Limits(), tmp_path)
    assert (prepared.options["sample_rate_hz"], prepared.arrays["waveforms"].shape) == (2e6, (1, 8))
    with pytest.raises(InputError, match=r"^sample_rate_hz: .*1000000 .*2000000"):
        prepare(EstimateRequest(waveforms=chirp, sample_rate_hz=1e6), files, Limits(), tmp_path)


def test_an_archive_written_by_the_sigmf_library(read):
    save_sigmf(interleaved(STREAM, "<f4"), num_channels=2)
    sigmf.fromfile(PAIR[0]).archive("b.sigmf")
    assert_array_equal(read("b.sigmf", pri_samples=10), RECORDS)
    with pytest.raises(LimitError, match="DECOMPRESSED"):
        read("b.sigmf", limits={"max_decompressed_bytes": 100})


def test_paths_inside_archives_are_never_followed(read, tmp_path):
    save_sigmf(interleaved(RECORDS[0], "<f4"))
    for archive_name, linked in (("climbing.sigmf", False), ("linked.sigmf", True)):
        with tarfile.open(archive_name, "w:gz") as archive:
            for name in PAIR:
                member, content = tarfile.TarInfo(f"../out/{name}"), Path(name).read_bytes()
                if linked and name == PAIR[1]:
                    member.type, member.linkname = tarfile.SYMTYPE, str(tmp_path / name)
                else:
                    member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
    assert_array_equal(read("climbing.sigmf", pri_samples=10), RECORDS[:1])
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="regular"):
        read("linked.sigmf")


@needs_measured_data
@pytest.mark.parametrize("name", ["usrp", "0x0"])
def test_recordings_from_other_tools(read, name):
    meta, data = (MEASURED / "formats" / f"{name}.sigmf-{half}" for half in ("meta", "data"))
    assert_array_equal(read(meta, data)[0, 0], np.fromfile(data, "<c8"))
