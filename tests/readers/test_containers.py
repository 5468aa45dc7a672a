"""NumPy, MATLAB and HDF5."""

import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from cofar_io.errors import InputError, LimitError
from tests.readers.samples import RECORDS, compound, interleaved
from tests.scenes import MEASURED, needs_measured_data


@pytest.mark.parametrize(
    "stored",
    [
        RECORDS.astype(">c16"),
        RECORDS.astype("<c8"),
        np.asfortranarray(RECORDS),
        interleaved(RECORDS, ">i2"),
        np.asfortranarray(interleaved(RECORDS, "f2")),
        compound(RECORDS, ("re", "im"), "i1"),
    ],
    ids=lambda array: str(array.dtype),
)
def test_numpy_files_are_told_by_content(read, stored):
    np.save("a.npy", stored)
    np.savez_compressed("b.npz", anything=stored, fs=1e6)
    assert_array_equal(read(Path("a.npy").rename("misnamed.cf32")), RECORDS)
    assert_array_equal(read(Path("b.npz").rename("nameless")), RECORDS)


def test_real_integers_are_real_samples(read):
    np.save("a.npy", RECORDS.real.astype("i4") + 2**30)
    assert_array_equal(read("a.npy"), RECORDS.real + 2**30)


def test_pickles_are_never_loaded(read):
    np.save("a.npy", np.array([{"x": 1}]), allow_pickle=True)
    with pytest.raises(InputError, match="pickled"):
        read("a.npy")


def test_two_arrays_are_not_guessed_between(read):
    np.savez("a.npz", first=RECORDS, second=RECORDS[0])
    with pytest.raises(InputError, match=r'"variable": "first".*\'second\' \[3, 10\]'):
        read("a.npz")
    with pytest.raises(InputError, match=r"'third' is not in the file.*'first'"):
        read("a.npz", variable="third")
    assert_array_equal(read("a.npz", variable="second")[0], RECORDS[0])


@pytest.mark.parametrize(
    ("real", "imag"), [("I", "Q"), ("rx_real", "rx_imag"), ("dataRe", "dataIm")]
)
def test_separate_parts_are_joined_even_if_one_is_named(read, real, imag):
    np.savez("a.npz", **{real: RECORDS.real, imag: RECORDS.imag})
    assert_array_equal(read("a.npz"), RECORDS)
    assert_array_equal(read("a.npz", variable=real), RECORDS)


def test_parts_with_any_names(read):
    np.savez("a.npz", a=RECORDS.real, b=RECORDS.imag)
    assert_array_equal(read("a.npz", variable="a", imag_variable="b"), RECORDS)


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}], ids=str)
def test_matlab_versions_with_scalars_beside_the_data(read, options):
    savemat("a.mat", {"fs": 1e6, "note": "hello", "x": RECORDS[0]}, **options)
    assert_array_equal(read("a.mat")[0], RECORDS[0])


def test_big_endian_version_4(read):
    header = struct.pack(">5i", 1000, 3, 10, 1, 2) + b"x\0"
    parts = (part.astype(">f8").tobytes("F") for part in (RECORDS[0].real, RECORDS[0].imag))
    Path("a.mat").write_bytes(header + b"".join(parts))
    assert_array_equal(read("a.mat")[0], RECORDS[0])


def element(kind, payload):
    return struct.pack(">2I", kind, len(payload)) + payload + bytes(-len(payload) % 8)


BIG_ENDIAN_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"


def test_big_endian_complex_integers(read):
    complex_int16 = element(6, struct.pack(">2I", 0x800 | 10, 0))
    described = complex_int16 + element(5, struct.pack(">3i", *RECORDS.shape)) + element(1, b"x")
    parts = (element(3, part.astype(">i2").tobytes("F")) for part in (RECORDS.real, RECORDS.imag))
    Path("a.mat").write_bytes(BIG_ENDIAN_HEADER + element(14, described + b"".join(parts)))
    assert_array_equal(read("a.mat"), RECORDS)


def test_a_compressed_variable_is_judged_by_its_claim(read):
    Path("a.mat").write_bytes(
        BIG_ENDIAN_HEADER + element(15, zlib.compress(struct.pack(">2I", 14, 10**9)))
    )
    with pytest.raises(LimitError, match="COFAR_MAX_DECOMPRESSED_BYTES"):
        read("a.mat", limits={"max_decompressed_bytes": 10**6})


def save_version_73(name, **variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        for path, values in variables.items():
            file[path] = compound(np.ascontiguousarray(values.T), ("real", "imag"), "f8")
            file[path].attrs["MATLAB_class"] = np.bytes_("double")
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def test_version_73_reads_as_version_7_also_inside_structs(read):
    savemat("7.mat", {"radar": {"cpi": {"x": RECORDS}, "prf": 625.0}})
    save_version_73("73.mat", **{"radar/cpi/x": RECORDS})
    for name in ("7.mat", "73.mat"):
        assert_array_equal(read(name), RECORDS)
        assert_array_equal(
            read(name, variable="radar.cpi.x", shape=[6, 10])[0], RECORDS.reshape(6, 10)
        )


def test_a_dropped_trailing_axis_and_row_or_column_waveforms(read):
    savemat("a.mat", {"x": RECORDS[0].T, "row": RECORDS[0, :1], "column": RECORDS[0, :1].T})
    assert_array_equal(
        read("a.mat", variable="x", axes=["sample", "pulse", "receiver"]), RECORDS[:1]
    )
    for name in ("row", "column"):
        assert_array_equal(read("a.mat", role="waveforms", variable=name), RECORDS[:1, :1])


@pytest.mark.parametrize("names", [("r", "i"), ("real", "imag"), ("I", "Q")])
def test_hdf5_compounds(read, names):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("run/x", data=compound(RECORDS, names, ">i2"), compression="gzip")
    assert_array_equal(read("a.h5", variable="/run/x"), RECORDS)


def test_hdf5_never_leaves_the_file(read):
    RECORDS.real.tofile("outside.bin")
    with h5py.File("outside.h5", "w") as file:
        file["x"] = RECORDS
    with h5py.File("a.h5", "w") as file:
        file["link"] = h5py.ExternalLink("outside.h5", "x")
        file["alias"] = h5py.SoftLink("/link")
        file.create_dataset("stored", RECORDS.shape, "f8", external="outside.bin")
        virtual = h5py.VirtualLayout(RECORDS.shape, complex)
        virtual[:] = h5py.VirtualSource("outside.h5", "x", RECORDS.shape)
        file.create_virtual_dataset("virtual", virtual)
    for name in ("link", "alias", "stored", "virtual"):
        with pytest.raises(InputError, match=f"'{name}' is .*never followed"):
            read("a.h5", variable=name)


@needs_measured_data
def test_files_saved_by_matlab_itself(read):
    files = sorted((MEASURED / "formats").glob("matjl_complex_*.mat"))
    assert len(files) == 3
    for path in files:
        assert_array_equal(read(path), [[[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]])
