"""A few pulses from a large file."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import cofar
from cofar_io.errors import LimitError
from cofar_io.readers import source
from tests.jobs import SCENE
from tests.readers import instruments
from tests.readers.samples import RECORDS, interleaved

SIZE, PERIOD, FIRST = 5 << 30, 239, 2_000_000
PULSES = SCENE.received[0].astype(np.complex64)
LAYOUT = {"pri_samples": PERIOD, "pulses": [FIRST, FIRST + 16]}


def sparse(name, header=b""):
    with Path(name).open("wb") as file:
        file.write(header)
        file.truncate(len(header) + SIZE)
        file.seek(len(header) + 8 * PERIOD * FIRST)
        file.write(PULSES.tobytes())
    return name


def capture(kind):
    if kind == "hdf5":
        with h5py.File("a.h5", "w") as file:
            dataset = file.create_dataset("received", (SIZE // 8,), "c8", chunks=(1 << 16,))
            dataset[PERIOD * FIRST : PERIOD * (FIRST + 16)] = PULSES.ravel()
            file["waveforms"], file["prf_hz"] = SCENE.waveforms, 2e3
        return "a.h5"
    if kind == "npy":
        with Path("a.npy").open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<c8", "fortran_order": False, "shape": (SIZE // 8,)}
            )
        return sparse("a.npy", Path("a.npy").read_bytes())
    if kind == "sigmf":
        about = {"core:datatype": "cf32_le", "core:sha512": "0" * 128}
        Path("a.sigmf-meta").write_text(json.dumps({"global": about, "captures": []}))
        return sparse("a.sigmf-data")
    return sparse("a.cf32") if kind == "raw" else sparse("a.wav", instruments.wav(b"", 4, kind=3))


@pytest.mark.parametrize("kind", ["raw", "sigmf", "npy", "wav", "hdf5"])
def test_sixteen_pulses_from_five_gibibytes(kind):
    assert_array_equal(cofar.read(name := capture(kind), LAYOUT).received[0], PULSES)
    with pytest.raises(LimitError, match="COFAR_MAX_DECOMPRESSED_BYTES"):
        cofar.read(name, {"pri_samples": PERIOD, "pulses": [0, 2_800_000]})


def test_the_client_uploads_only_those_and_what_goes_with_them(client):
    there, here = (each.estimate(capture("hdf5"), layout=LAYOUT) for each in (client, cofar))
    np.testing.assert_allclose(there.ccir, here.ccir, atol=1e-6)
    assert (there.prf_hz, there.warnings) == (2e3, here.warnings)


def test_the_warnings_of_a_file_go_with_its_excerpt(client):
    Path("a.wav").write_bytes(instruments.wav(PULSES.tobytes() * 80, 4, kind=3)[:-8])
    result = client.estimate(
        "a.wav", SCENE.waveforms, layout={"pri_samples": PERIOD, "pulses": [0, 16]}
    )
    assert "cut short" in result.warnings[0]
    assert result.sample_rate_hz == 48e3


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.permutations(["receiver", "pulse", "sample", "iq"]),
    st.sampled_from("CF"),
    st.booleans(),
    st.integers(0, 2),
    st.integers(0, 9),
)
def test_a_part_is_what_the_whole_holds_there(monkeypatch, axes, order, flat, pulse, sample):
    monkeypatch.setattr(source, "_MOST_GATHERED", 10)
    stored = interleaved(RECORDS, "i2").transpose(
        [["receiver", "pulse", "sample", "iq"].index(a) for a in axes]
    )
    np.save("a.npy", stored.ravel(order) if flat else stored)
    layout = {
        "shape": stored.shape,
        "order": order,
        "axes": axes,
        "pulses": [pulse, 3],
        "samples": [sample, 10],
    }
    assert_array_equal(cofar.read("a.npy", layout).received, RECORDS[:, pulse:, sample:])
