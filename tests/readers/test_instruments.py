"""Files as instruments and SDR programs write them."""

import bz2
import gzip
import json
import lzma
import struct
from pathlib import Path

import h5netcdf
import h5py
import hdf5plugin
import nptdms
import numpy as np
import pytest
import zstandard
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io
from scipy.io import wavfile

import cofar
from cofar_io.errors import InputError, LimitError
from tests.readers import instruments
from tests.readers.samples import RECORDS, compound, interleaved

STREAM = RECORDS.ravel()
SHORTS = interleaved(STREAM, "<i2").tobytes()


def recording(content, name="a.bin", **layout):
    Path(name).write_bytes(content)
    return cofar.read(name, layout)


def assert_stream(found, values=STREAM, rate=None, carrier=None):
    assert_array_equal(found.received.ravel(), values)
    assert (found.sample_rate_hz, found.carrier_hz, found.warnings) == (rate, carrier, ())


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(dtype):
    wavfile.write("a.wav", 2_000_000, interleaved(STREAM + (128 + 128j) * (dtype == "u1"), dtype))
    assert_stream(cofar.read("a.wav"), rate=2e6)


def test_wav_of_24_bits_with_a_carrier_and_odd_chunks():
    packed = interleaved(STREAM * 5000, "<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    auxi = instruments.chunk(b"auxi", bytes(32) + struct.pack("<I", 433_000_000) + bytes(33))
    found = recording(
        instruments.wav(packed, 3, before=auxi, after=instruments.chunk(b"LIST", b"notes!"))
    )
    assert_stream(found, STREAM * 5000, 48e3, 433e6)
    assert_array_equal(wavfile.read("a.bin")[1] >> 8, interleaved(STREAM * 5000, int))


@pytest.mark.parametrize(
    "keys", [{"rf64": True, "after": b"JUNK\4\0\0\0abcd"}, {"length": 0}, {"length": 0xFFFFFFFF}]
)
def test_wav_whose_length_is_elsewhere_or_was_never_written(keys):
    assert_stream(recording(instruments.wav(SHORTS, 2, **keys)), rate=48e3)


def test_wav_that_is_doubtful_says_so():
    assert "cut short" in recording(instruments.wav(SHORTS, 2)[:-9]).warnings[0]
    assert "not read" in recording(instruments.wav(SHORTS, 2, length=40)).warnings[0]
    wavfile.write("a.wav", 8000, np.stack([STREAM.real, STREAM.real + 1], 1))
    assert "two receivers" in cofar.read("a.wav").warnings[0]
    assert cofar.read("a.wav", {"axes": ["sample", "receiver"]}).received.shape == (2, 1, 60)


HEADED = {
    "wav": (instruments.wav(SHORTS, 2, after=b"JUNK\4\0\0\0abcd"), "ci16_le"),
    "mono wav": (instruments.wav(SHORTS, 2, channels=1), "ci16_le"),
    "blue": (instruments.blue(SHORTS, b"CI"), "ci16_le"),
    "gnu radio": (
        instruments.gnu_radio((0, STREAM[:25].astype("c8")), (25, STREAM[25:].astype("c8"))),
        "cf32_le",
    ),
}


@pytest.mark.parametrize("name", HEADED)
def test_a_header_never_becomes_samples(name):
    content, sample_format = HEADED[name]
    assert_array_equal(recording(content, format=sample_format).received.ravel(), STREAM)
    with pytest.raises(InputError, match="header of this"):
        recording(content, format="cf64_le")


@pytest.mark.parametrize("order", "<>")
def test_blue(order):
    found = recording(
        instruments.blue(interleaved(STREAM, f"{order}f4").tobytes(), b"CF", order, subsize=10)
    )
    assert_stream(found, rate=1e6, carrier=9.4e9)
    assert (found.received.shape, found.prf_hz) == ((1, 6, 10), 1e3)


def test_tdms():
    with nptdms.TdmsWriter("a.tdms") as writer:
        for part in (STREAM[:20], STREAM[20:]):
            writer.write_segment(
                [
                    nptdms.ChannelObject("rx", name, values.copy(), {"wf_increment": 4e-7})
                    for name, values in (("I", part.real), ("Q", part.imag))
                ]
            )
    assert_stream(cofar.read("a.tdms"), rate=2.5e6)
    assert_array_equal(cofar.read("a.tdms", {"samples": [18, 22]}).received.ravel(), STREAM[18:22])


def test_iq_tar_with_channels_a_scale_or_polar_samples():
    found = cofar.read(instruments.iq_tar("a.iq.tar", SHORTS, 30, "complex", "int16", 2, 0.5))
    assert_stream(found, STREAM.reshape(30, 2).T.ravel() / 2, 32e6, 1e9)
    polar = np.stack([abs(STREAM), np.angle(STREAM)], 1).tobytes()
    assert_allclose(
        cofar.read(instruments.iq_tar("b.iq.tar", polar, 60, "polar", "float64")).received.ravel(),
        STREAM,
        atol=1e-12,
    )


def two_frames(content):
    return zstandard.compress(content[:50]) + zstandard.compress(content[50:])


@pytest.mark.parametrize(
    ("suffix", "pack"),
    [("gz", gzip.compress), ("zst", two_frames), ("xz", lzma.compress), ("bz2", bz2.compress)],
)
def test_compression_around_any_format(suffix, pack, opened):
    np.save("a.npy", STREAM)
    text = "".join(f"{z.real},{z.imag}\n" for z in STREAM).encode()
    for name, content in (("a.ci16", SHORTS), ("a", Path("a.npy").read_bytes()), ("a.csv", text)):
        assert_stream(recording(pack(content), f"{name}.{suffix}"))
    with pytest.raises(InputError, match="cut short"):
        recording(pack(SHORTS)[:-12], "cut.ci16.gz")
    Path("bomb.cu8").write_bytes(pack(bytes(1 << 22)))
    with pytest.raises(LimitError, match="COFAR_MAX_DECOMPRESSED_BYTES"):
        opened("bomb.cu8", limits={"max_decompressed_bytes": 1 << 20})


@pytest.mark.parametrize("keys", [hdf5plugin.Zstd(), hdf5plugin.Blosc()])
def test_hdf5_with_a_filter_and_a_long_user_block(keys):
    with h5py.File("a.h5", "w", userblock_size=1 << 14) as file:
        file.create_dataset("x", data=STREAM, **keys).attrs["sample_rate"] = 5e6
        file.attrs["center_frequency"] = 1e9
    assert_stream(cofar.read("a.h5"), rate=5e6, carrier=1e9)


@pytest.mark.parametrize("classic", [True, False])
def test_netcdf_is_unpacked_and_its_fill_values_are_not_samples(classic):
    stored = interleaved((RECORDS[0] - (3 + 3j)) * 4, "i2").transpose(2, 0, 1)
    stored[1, 2, 4] = -9999
    sizes, attributes = {"iq": 2, "time": 3, "range": 10}, {"scale_factor": 0.25, "add_offset": 3.0}
    if classic:
        with io.netcdf_file("a.nc", "w") as file:
            for name, size in sizes.items():
                file.createDimension(name, size)
            file.createVariable("range", "f4", ["range"])[:] = range(10)
            (variable := file.createVariable("x", "i2", [*sizes]))[:] = stored
            for name, value in (attributes | {"_FillValue": np.int16(-9999)}).items():
                setattr(variable, name, value)
    else:
        with h5netcdf.File("a.nc", "w") as file:
            file.dimensions = sizes
            file.create_variable("range", ["range"], data=np.arange(10.0))
            file.create_variable("x", [*sizes], data=stored, fillvalue=-9999).attrs.update(
                attributes
            )
    expected = RECORDS[:1].copy()
    expected[0, 2, 4] = 0
    assert_array_equal((found := cofar.read("a.nc")).received, expected)
    assert "marks 1 of the received samples as missing" in found.warnings[0]


def test_digital_rf_padding_and_gaps():
    values = compound(STREAM, "ri", "i2")[:, None].copy()
    values[0], values[1] = (-32768, -32768), (-32768, 5)
    with h5py.File("a.h5", "w") as file:
        dataset = file.create_dataset("rf_data", data=values, fillvalue=values[0, 0])
        dataset.attrs.update(sample_rate_numerator=1000, sample_rate_denominator=4)
        file["rf_data_index"] = np.array([[1 << 60, 0], [(1 << 60) + 23, 20]], "u8")
    found = cofar.read("a.h5")
    assert_array_equal(
        found.received.ravel(), [0, -32768 + 5j, *STREAM[2:20], 0, 0, 0, *STREAM[20:]]
    )
    assert found.sample_rate_hz == 250


def sigmf(captures=({"core:sample_start": 0},), **keys):
    document = {
        "global": {"core:datatype": "ci16_le", "core:version": "1.2.0"} | keys,
        "captures": captures,
    }
    Path("a.sigmf-meta").write_text(json.dumps(document))
    return "a.sigmf-meta"


def test_declared_gaps_keep_later_pulses_in_place():
    Path("a.sigmf-data").write_bytes(SHORTS)
    places = [(0, 1000), (25, 1032)]
    name = sigmf(
        [{"core:sample_start": start, "core:global_index": index} for start, index in places]
    )
    Path("a.cfile").write_bytes(
        instruments.gnu_radio((0, STREAM[:25].astype("c8")), (32, STREAM[25:].astype("c8")))
    )
    expected = np.array([*STREAM[:25], *[0] * 7, *STREAM[25:]])
    for path in (name, "a.cfile"):
        assert_array_equal((found := cofar.read(path)).received.ravel(), expected)
        assert "1 gap(s) of 7 samples" in found.warnings[0]
        assert_array_equal(
            cofar.read(path, {"pri_samples": 10, "pulses": [3, 4]}).received.ravel(),
            expected[30:40],
        )


def test_a_sigmf_dataset_must_lie_beside_it(tmp_path):
    Path("capture.wav").write_bytes(content := instruments.wav(SHORTS, 2))
    name = sigmf(
        [{"core:sample_start": 0, "core:header_bytes": len(content) - len(SHORTS)}],
        **{"core:dataset": "capture.wav"},
    )
    assert_stream(cofar.read(name))
    assert_stream(
        cofar.read(
            instruments.tar(
                "a.sigmf", {f"d/{n}": Path(n).read_bytes() for n in (name, "capture.wav")}
            )
        )
    )
    Path("inner").mkdir()
    Path("inner/b.bin").write_bytes(SHORTS)
    Path("link").symlink_to("inner/b.bin")
    for elsewhere in ("inner/b.bin", str(tmp_path / "inner/b.bin"), "link"):
        with pytest.raises(ValueError, match="a file beside it"):
            cofar.read(sigmf(**{"core:dataset": elsewhere}))


def test_the_order_of_i_and_q():
    assert_stream(
        recording(interleaved(STREAM, "<i2")[:, ::-1].tobytes(), format="ci16_le", iq_order="qi")
    )
    twos = interleaved(STREAM, "<i2").reshape(-1, 2, 2).swapaxes(1, 2).tobytes()
    assert_stream(recording(twos, format="ci16_le", iq_order="iiqq"))
    assert_stream(recording(twos, format="ci16_le", iq_order="iiqq", samples=[3, 6]), STREAM[3:6])
    np.save("a.npy", STREAM.real)
    for order, words in (("qi", "are real"), ("iiqq", "raw files only")):
        with pytest.raises(InputError, match=words):
            cofar.read("a.npy", {"iq_order": order})


def test_a_shape_as_matlab_reshapes():
    io.savemat("a.mat", {"x": RECORDS.transpose(2, 1, 0).reshape(30, 2, order="F")})
    layout = {"shape": [10, -1, 2], "order": "F", "axes": ["sample", "pulse", "receiver"]}
    assert_array_equal(cofar.read("a.mat", layout).received, RECORDS)


@pytest.mark.parametrize(
    "names",
    [("Idata", "Qdata"), ("IData", "QData"), ("datai", "dataq"), ("rxreal", "rximag"), ("I", "Q")],
)
def test_paired_names_are_joined_whichever_is_named(names):
    io.savemat("a.mat", {"R": np.arange(60.0), names[0]: STREAM.real, names[1]: STREAM.imag})
    for name in names:
        assert_stream(cofar.read("a.mat", {"variable": name}))


def test_names_that_may_not_be_a_pair():
    io.savemat("a.mat", {"rx": STREAM.real, "ix": np.arange(60.0), "R": np.eye(3), "I": np.eye(2)})
    assert_stream(cofar.read("a.mat", {"variable": "rx"}), STREAM.real)
    io.savemat("a.mat", {"R": STREAM.real, "I": STREAM.imag})
    assert "taken for real and imaginary" in cofar.read("a.mat").warnings[0]


def test_an_analysers_mat_file_that_also_holds_a_string():
    io.savemat("a.mat", {"Y": STREAM, "XDelta": 1 / 12.8e6, "InputCenter": 3e9})
    assert_stream(
        recording(Path("a.mat").read_bytes() + instruments.matlab_string(b"note")),
        rate=12.8e6,
        carrier=3e9,
    )


def test_cells_and_struct_arrays_in_v7_3():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        inner = file.create_dataset("#refs#/b", data=compound(RECORDS[0].T, ("real", "imag"), "f8"))
        inner.attrs["MATLAB_class"] = b"double"
        cell = file.create_dataset("c", (2, 1), h5py.ref_dtype)
        cell[:, 0], cell.attrs["MATLAB_class"] = [cell.ref, inner.ref], b"cell"
        file.create_dataset("s/x", data=[[inner.ref, inner.ref]], dtype=h5py.ref_dtype)
    for name in ("c{2}", "s(2).x"):
        assert_array_equal(cofar.read("a.mat", {"variable": name}).received, RECORDS[:1])


def test_a_requests_sample_rate_overrules_a_headers_with_a_warning():
    Path("a.wav").write_bytes(instruments.wav(SHORTS, 2))
    result = cofar.estimate("a.wav", [1, -1], sample_rate_hz=1e6)
    assert result.sample_rate_hz == 1e6
    assert "states 48000 samples a second" in result.warnings[0]
