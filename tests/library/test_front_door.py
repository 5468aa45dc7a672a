import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from scipy.io import loadmat, savemat

import cofar
import estimator_core
from tests.scenes import small

CHIRP = {"bandwidth_hz": 8e5, "duration_s": 4e-5, "start_frequency_hz": -4e5}
SCENE = small(waveforms=cofar.lfm(sample_rate_hz=1e6, **CHIRP), doppler_spread=0.02)
EXPECTED = estimator_core.estimate(SCENE.received, SCENE.waveforms, sample_rate_hz=1e6)
RESULTS = {
    "correlated": EXPECTED,
    "cg": estimator_core.estimate(small().received, small().waveforms, "cofbl", solver="cg"),
    "one record, with warnings": estimator_core.estimate(
        [0.0, 1, 1, -1], [1, 1, -1], max_iterations=1
    ),
    "one bin": estimator_core.estimate([1, 1.1, -1], [1, 1, -1], "cofjbl"),
    "silent": estimator_core.estimate(np.zeros((2, 3, 9)), [1, 1, -1]),
}
FORMATS = ("npz", "mat", "json", "nc")


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_equal(result, expected):
    for field in dataclasses.fields(cofar.Result):
        ours, theirs = getattr(result, field.name), getattr(expected, field.name)
        assert type(ours) is type(theirs), field.name
        if isinstance(theirs, np.ndarray):
            np.testing.assert_array_equal(ours, theirs, err_msg=field.name, strict=True)
        else:
            assert ours == theirs, field.name


def test_arrays_files_recordings_and_chirps_give_one_estimate():
    np.savez("all.npz", received=SCENE.received, waveforms=SCENE.waveforms, sample_rate_hz=1e6)
    savemat("cube.mat", {"x": SCENE.received.T})
    np.save("sent.npy", SCENE.waveforms)
    turned = {"axes": ("sample", "pulse", "receiver")}
    recording = cofar.read("all.npz")
    np.testing.assert_array_equal(recording.received, SCENE.received)
    assert repr(recording) == "2 receivers x 16 pulses x 239 samples at 1e+06 Hz"
    for result in (
        cofar.estimate(SCENE.received, SCENE.waveforms, sample_rate_hz=1e6),
        cofar.estimate(SCENE.received, CHIRP, sample_rate_hz=1e6, seed=np.int64(0)),
        cofar.estimate(SCENE.received.T, Path("sent.npy"), turned, sample_rate_hz=1e6),
        cofar.estimate("all.npz"),
        cofar.estimate(recording),
        cofar.estimate("cube.mat", [CHIRP | {"type": "lfm"}], turned, sample_rate_hz=1e6),
    ):
        np.testing.assert_allclose(result.ccir, EXPECTED.ccir, atol=1e-9)
        assert result.sample_rate_hz == 1e6


def test_array_options_go_with_a_file():
    np.save("x.npy", SCENE.received)
    options = {"noise_variance": np.array([0.1, 0.2]), "receiver_filter": [1, 0.1j]}
    np.testing.assert_allclose(
        cofar.estimate("x.npy", SCENE.waveforms, noise_span=(200, 239), **options).ccir,
        cofar.estimate(SCENE.received, SCENE.waveforms, noise_span=(200, 239), **options).ccir,
    )


def test_mistakes_are_named():
    Path("junk.bin").write_bytes(bytes(range(200)))
    for call, words in [
        (lambda: cofar.read("absent.npy"), "absent.npy: expected a file"),
        (lambda: cofar.read("junk.bin"), "found no signature"),
        (lambda: cofar.read("junk.bin", {"axis": []}), "layout.axis: unknown key"),
        (lambda: cofar.estimate(SCENE.received), "waveforms: expected"),
        (lambda: cofar.estimate(SCENE.received, CHIRP), "sample_rate_hz: expected"),
        (lambda: cofar.load("junk.bin"), "junk.bin: expected a result"),
        (lambda: cofar.save(EXPECTED, "r.txt"), "path: expected a name that ends in"),
        (lambda: cofar.save("r.npz", EXPECTED), "result: expected a Result"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(TypeError, match="windw"):
        cofar.estimate(SCENE.received, SCENE.waveforms, windw="full")


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("name", RESULTS)
def test_what_is_saved_loads_back_equal(name, suffix):
    cofar.save(RESULTS[name], f"r.{suffix}")
    assert_equal(cofar.load(f"r.{suffix}"), RESULTS[name])


@pytest.mark.parametrize("suffix", FORMATS)
def test_what_is_saved_serves_as_a_warm_start(suffix, client):
    cofar.save(EXPECTED, path := f"r.{suffix}")
    frame = SCENE.next_frame(1)
    expected = cofar.estimate(frame.received, frame.waveforms, warm_start=EXPECTED)
    for estimate in (cofar.estimate, client.estimate):
        result = estimate(frame.received, frame.waveforms, warm_start=path)
        assert result.warm_started
        np.testing.assert_allclose(result.ccir, expected.ccir, atol=1e-7)


@pytest.mark.parametrize("kind", [*FORMATS, "compact"])
def test_downloads_load_and_parts_of_them_are_refused(kind, client, http):
    result = client.estimate(SCENE.received, SCENE.waveforms)
    address = f"/v1/jobs/{result.job_id}/result?format={kind}"
    Path("r").write_bytes(http.get(address).content)
    assert_equal(cofar.load("r"), result)
    for query, words in (("active_only=true", "active ones"), ("fields=ccir", "lacks")):
        if kind != "compact":
            Path("r").write_bytes(http.get(f"{address}&{query}").content)
            with pytest.raises(ValueError, match=words):
                cofar.load("r")


def test_a_mat_file_that_lost_its_trailing_axes_loads():
    cofar.save(RESULTS["one bin"], "r.mat")
    stored = {name: value for name, value in loadmat("r.mat").items() if name[0] != "_"}
    savemat("r.mat", stored | {"ccir": stored["ccir"].reshape(1, 1)})
    assert_equal(cofar.load("r.mat"), RESULTS["one bin"])


def test_a_later_format_is_refused():
    cofar.save(EXPECTED, "r.json")
    Path("r.json").write_text(
        json.dumps(json.loads(Path("r.json").read_text()) | {"format_version": 9})
    )
    with pytest.raises(ValueError, match="Upgrade"):
        cofar.load("r.json")


def test_datasets_have_named_dimensions_and_units():
    dataset = cofar.to_xarray(EXPECTED)
    assert dataset["ccir"].dims == ("transmitter", "receiver", "pulse", "delay")
    delay = int(EXPECTED.active_bins[0])
    np.testing.assert_array_equal(dataset["ccir"].sel(delay=delay), EXPECTED.ccir[..., delay])
    cofar.save(EXPECTED, "r.nc")
    with xarray.open_dataset("r.nc") as stored:
        assert stored["ccir"].dims == (*dataset["ccir"].dims, "complex")
        np.testing.assert_array_equal(stored["ccir"][..., 1], EXPECTED.ccir.imag)
        assert stored["range_m"].attrs["units"] == dataset["range_m"].attrs["units"] == "m"


def test_a_result_prints_as_a_short_summary():
    lines = repr(EXPECTED).splitlines()
    assert len(lines) < 10
    assert f"1 x 2 x 16 x 200, clutter in {len(EXPECTED.active_bins)} bins" in lines[1]


def test_a_result_pickled_by_release_1_still_serves():
    with (Path(__file__).parents[1] / "release" / "version_1" / "pickled.bin").open("rb") as file:
        result, remote, target, scnr_db = pickle.load(file)
    assert remote.job_id == "abc"
    assert cofar.mvdr_filter(result, target).scnr_db == pytest.approx(scnr_db)
    assert "converged" in repr(result)
    cofar.save(result, "r.nc")
    assert_equal(cofar.load("r.nc"), result)


def test_pickles_and_files_of_the_second_release_still_serve():
    folder = Path(__file__).parents[1] / "release" / "version_1"
    old = pickle.loads((folder / "pickled_9147683.bin").read_bytes())
    for source in (old["result"], old["environment"], cofar.load(folder / "saved_9147683.npz")):
        assert cofar.mvdr_filter(source, old["target"]).scnr_db == pytest.approx(old["scnr_db"])
    scene = old["scene"]
    assert cofar.estimate(scene.received, scene.waveforms, warm_start=old["result"]).warm_started


def test_modules_that_have_moved_are_still_imported_by_their_old_paths():
    code = (
        "from estimator_core.model.waveforms import lfm; import estimator_core.units as u; u.Units"
    )
    assert "estimator_core" in loaded_by(code)


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    return {name.partition(".")[0] for name in subprocess.check_output(command, text=True).split()}


def test_nothing_local_loads_a_server_or_changes_zipfile():
    np.savez("a.npz", received=SCENE.received, waveforms=SCENE.waveforms)
    assert not loaded_by("import cofar") & {"numpy", "scipy", "httpx", "pydantic"}
    loaded = loaded_by(
        "import cofar, zipfile, zlib; r = cofar.estimate(cofar.read('a.npz')); "
        "cofar.save(r, 'r.npz'); cofar.plot(cofar.load('r.npz')); cofar.to_xarray(r); "
        "assert cofar.__version__ and zipfile.crc32 is zlib.crc32; "
        "from cofar.cli import app; "
        "app(['estimate', 'a.npz', '--report', 'a.html'], standalone_mode=False)"
    )
    assert "matplotlib" in loaded
    assert not loaded & {"service", "worker", "fastapi", "celery", "redis"}


def test_public_functions_are_documented():
    assert [name for name in cofar.__all__ if not getattr(cofar, name).__doc__] == []
    assert "cg_tolerance: CG error" in cofar.estimate.__doc__
    assert "Default: 0.01." in cofar.estimate.__doc__
