"""Text as oscilloscopes and analysers export it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cofar_io.errors import InputError
from cofar_io.readers.common import units
from cofar_io.readers.formats.csv import table as tables


@pytest.fixture(params=[40, 4000], ids=["cell by cell", "in bulk"])
def pairs(request):
    return np.random.default_rng(1).integers(-800, 800, (request.param, 2)) / 8


def saved(head, form, pairs, tail="", name="a.csv"):
    rows = (
        form.format(n=n, t=f"{n * 1e-6:.6e}", f=10**9 + n * 10**6, i=i, q=q)
        for n, (i, q) in enumerate(pairs)
    )
    Path(name).write_text(head + "\r\n".join(rows) + "\r\n" + tail, newline="")
    return name


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("Model,X\nSample Interval,1.0e-06\n\nLabels,\nTIME,CH1\n", "{t},{i}"),
        ("X,CH1,Start,Increment,\nSequence,Volt,-1e-04,1.0e-06,\n", "{n},{i},"),
        ("X;CH1;Start;Increment\nSequence;Volt;-1e-04;1,0e-06\n", "{n};{i}"),
        ("Sampling Rate: 1 MSa/s\nCH1\n", "{i}"),
        ("Sample Interval,1,us\n", "{i},{t}"),
        ("CH1,TIME_S\n", "{i},{t}"),
    ],
)
def test_one_real_channel_and_its_rate(opened, pairs, head, form):
    found = opened(saved(head, form, pairs))
    assert (found.sample_rate_hz, found.warnings) == (pytest.approx(1e6), [])
    assert_array_equal(found.load(), [[pairs[:, 0]]])


def test_settings_beside_two_channels(opened, pairs):
    lines = Path(saved("", ",,,{t},{i},,,,,{t},{q},", pairs)).read_text().splitlines()
    for row, setting in enumerate(['"Record Length",40,"Points"', "Sample Interval,1e-6,s"]):
        lines[row] = setting + lines[row][2:].replace(",,,,,", f",,{setting},")
    Path("a.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="unnamed columns"):
        opened("a.csv")
    found = opened("a.csv", axes=["sample", "receiver"])
    assert (found.sample_rate_hz, found.warnings) == (1e6, [])
    assert_array_equal(found.load()[:, 0], pairs.T)


@pytest.mark.parametrize(
    ("head", "form"), [("", "{i},{t}"), ("", "{n},{i}"), ("Zeit,Spannung\n", "{t},{i}")]
)
def test_a_clock_is_neither_a_receiver_nor_a_q(opened, pairs, head, form):
    for layout in ({}, {"axes": ["sample", "receiver"]}):
        found = opened(saved(head, form, pairs), **layout)
        assert "rises evenly" in found.warnings[0]
        assert_array_equal(found.load(), [[pairs[:, 0]]])
    with pytest.raises(InputError, match="length 2"):
        opened("a.csv", axes=["sample", "iq"])


def test_i_and_q_in_alternate_rows(opened, pairs):
    head = "Sample Interval,5e-07\nIQ_centerFrequency,1.0e+09\nTIME,CH1\n"
    found = opened(saved(head, "{t},{i}", pairs))
    assert (found.sample_rate_hz, found.units["carrier_hz"]) == (1e6, 1e9)
    assert_array_equal(found.load().ravel(), pairs[::2, 0] + 1j * pairs[1::2, 0])


@pytest.mark.parametrize(
    ("name", "value", "stated"),
    [
        ("Ch1_Clock[Hz]", 1e6, {"sample_rate_hz": 1e6}),
        ("SAMPLE INTERVAL (µs)", 2, {"sample_rate_hz": 5e5}),
        ("fs_MHz", 2.5, {"sample_rate_hz": 2.5e6}),
        ("Center Frequency (GHz)", 9.4, {"carrier_hz": 9.4e9}),
        ("fs", 2.5, {}),
        ("clock", 1.7e9, {}),
    ],
)
def test_names_of_units(name, value, stated):
    assert units.among({name: value}) == pytest.approx(stated)


@pytest.mark.parametrize(
    ("name", "head", "form", "tail"),
    [
        ("a.csv", "!1 x\nBEGIN CH1_DATA\nFreq(Hz),S11(REAL),S11(IMAG)\n", "{f},{i},{q}", "END\n"),
        ("a.s1p", "! 2 3 4\n# Hz S RI R 50\n", "{f} {i} {q}\n! Port Impedance 50 0", ""),
        ("upload", "# hz s ri r 50\n", "{f}\t{i}\t{q} ! 7", ""),
    ],
)
def test_a_sweep_says_what_it_is(opened, pairs, name, head, form, tail):
    found = opened(saved(head, form, pairs, tail, name))
    assert (found.stated["signal"], found.stated["frequency_step_hz"]) == ("frequency", 1e6)
    assert not found.warnings
    assert_array_equal(found.load().ravel(), pairs @ [1, 1j])


@pytest.mark.parametrize(
    ("name", "head"), [("a.s1p", "# Hz S DB R 50\n"), ("a.csv", "Freq(Hz) S11(DB) S11(DEG)\n")]
)
def test_decibels_and_degrees(read, pairs, name, head):
    expected = 10 ** (pairs[:, 0] / 20) * np.exp(1j * np.radians(pairs[:, 1]))
    assert_allclose(read(saved(head, "{f} {i} {q}", pairs, name=name)).ravel(), expected)


def test_touchstone_of_two_ports_and_of_uneven_steps(opened, read):
    rows = [f"{f} 1 0 {f} 2 3 0 4 0" for f in (1, 2, 4, 8)]
    Path("a.s2p").write_text("\n".join(["# GHz S RI R 50", *rows]))
    with pytest.raises(InputError, match="S21"):
        read("a.s2p")
    found = opened("a.s2p", variable="S21")
    assert_array_equal(found.load().ravel(), np.array([1, 2, 4, 8]) + 2j)
    assert "not evenly spaced" in found.warnings[0]


def test_text_in_the_rows_and_a_damaged_row_need_no_pass_cell_by_cell(read, monkeypatch):
    pairs = np.random.default_rng(2).integers(-800, 800, (100_000, 2)) / 8
    parse, sizes = tables.parse, []
    monkeypatch.setattr(
        tables, "parse", lambda text, mark: sizes.append(len(text)) or parse(text, mark)
    )
    name = saved("date,I,Q,state\n", '2024-01-01 12:00:00.{n},{i},{q},"prêt, ok"\n# note', pairs)
    assert_array_equal(read(name).ravel(), pairs @ [1, 1j])
    with Path(name).open("a") as file:
        file.write("x,1,2,3,4\n")
    with pytest.raises(InputError, match="line 200002"):
        read(name)
    assert max(sizes) < Path(name).stat().st_size / 4


@pytest.mark.parametrize(
    ("heading", "cell"),
    [("t (s)", "{t}"), ("t (s)", "{n} us"), ("time", "{n}µs"), ("t (s)", "{t}s")],
)
def test_times_give_the_rate_despite_units_in_their_cells_and_an_empty_one(
    opened, pairs, heading, cell
):
    name = saved(f"{heading},I,Q\n", cell + ",{i},{q}", pairs, ",1.5,2.5\n")
    assert (opened(name).sample_rate_hz, opened(name).warnings) == (1e6, [])


def test_times_that_cannot_be_read_warn(opened, pairs):
    assert "no sample rate" in opened(saved("t (s),I,Q\n", "noon,{i},{q}", pairs)).warnings[0]


def test_the_channels_of_a_rohde_and_schwarz_export_are_receivers(opened, pairs):
    head = "NumberOfChannels;2\nCh1_Clock[Hz];1000000\nCh2_Samples;40\nA_I;A_Q;B_I;B_Q\n"
    found = opened(saved(head, "{i};{q};{q};{i}", pairs))
    assert_array_equal(found.load()[:, 0], [pairs @ [1, 1j], pairs @ [1j, 1]])
    assert units.among({"Ch1_CFrequency_Hz": 1e9}) == {"carrier_hz": 1e9}
