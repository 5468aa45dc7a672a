"""CSV and JSON."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cofar
from cofar_io.errors import InputError
from cofar_io.readers.formats.csv import table as tables

WAVEFORM = [1.5 + 2j, -0.25 - 1j, 0.5j, 3e-3]
PLAIN = "1.5,2\n-0.25,-1\n0,0.5\n3e-3,0\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "I,Q\r\n" + PLAIN.replace("\n", "\r\n"),
        "Chirp, 10 µs\n\nreal,imag\n" + PLAIN + "\n",
        "Q,I\n2,1.5\n-1,-0.25\n0.5,0\n0,3e-3",
        "n,I,Q\n0,1.5,2\n1,-0.25,-1\n2,0,0.5\n3,3e-3,0",
        GERMAN,
        "I,Q\n(mV),(mV)\n" + PLAIN,
        "I,1.5,-0.25,0,3e-3\nQ,2,-1,0.5,0\n",
        "(1.5,2)\n(-0.25,-1)\n(0,0.5)\n(3e-3,0)\n",
        "(1.5,2) (-0.25,-1) (0,0.5) (3e-3,0)",
        "InputZoom, TRUE\nXDelta, 1E-06\nXDomain, 2\nY\n" + PLAIN,
        "note,I,Q\n" + "".join(f"ok,{line}\n" for line in PLAIN.split()),
        "Messung;\nI;Q\n" + GERMAN,
        PLAIN.replace(",", "\t"),
        "# I Q\n" + PLAIN.replace(",", "  "),
        "1.5+2i\n-0.25-1i\n0+0.5i\n3e-3+0i\n",
        "1.5+2i,-0.25-1i,0.5i,3e-3",
        "1.5 + 2i\n-0.25 - 1i\n0 + 0.5i\n0.003 + 0i\n",
        "1,5+2i;-0,25-1i;0,5i;0,003",
        " (1.5+2j)\n (-0.25-1j)\n (0+0.5j)\n (3e-3+0j)\n",
        json.dumps({"real": [1.5, -0.25, 0, 3e-3], "imag": [2, -1, 0.5, 0]}),
        json.dumps([[1.5, -0.25, 0, 3e-3]])
        .replace("[[", '{"fs": 1, "Q": [2, -1, 0.5, 0], "I": [')
        .replace("]]", "]}"),
    ],
)
def test_text_as_people_save_it(read, content, encoding):
    Path("a.txt").write_bytes(content.encode(encoding))
    assert_array_equal(read("a.txt", role="waveforms").ravel(), WAVEFORM)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,5\n2,25\n3,75\n", '"decimal"'),
        ("1.234;2\n5.678;3\n4;1\n", "decimals or thousands"),
        ("1.5,2\n(0.5),1\n1.0,2\n", "line 2"),
        ("(1.5),2\n0.5,1\n1.0,2\n", "line 1"),
        ("1.5,2\n#DIV/0!,1\n1.0,2\n", "line 2"),
        ("1+2i V\n3+4i\n5+6i\n", "line 1"),
        ("1.5,-0.25,0,3e-3\n2,-1,0.5,0\n", "two unnamed rows"),
        ("I,Q\nV,mV\n1.5,2\n0.5,1\n", "one unit"),
        ("".join(f"{n // 5 * 1e-5:.5f},{n % 7}\n" for n in range(30)), "may be a time"),
        ("XDelta,1e-6\nn/a,2\n0.5,1\n1.0,2\n", "line 2"),
        ("I\n1.5\n0.5\n", "no imaginary partner"),
        ("I,Q\n1,5,2,5\n", "line 2"),
        ("1.5,2\n0.5\n1.0,2\n", "line 2"),
        ("1.5,2\n0.5,n/a\n1.0,2\n", "line 2"),
        ("a,b\n1.5,2\n0.5,1\n1.0,2\n", "which are I and Q"),
        ("0,1.5,2\n1,0.5,1\n2,1.0,2\n3,1.0,2\n", "unnamed columns"),
        ('{"real": [1, 2, 3], "imag": [1, 2]}', "one shape"),
        ('{"real": [1, 2, 3], "imag": [1, null, 2]}', "numbers only"),
    ],
)
def test_ambiguous_or_broken_text_names_the_cause(read, content, words):
    Path("a.csv").write_text(content)
    with pytest.raises(InputError, match=words):
        read("a.csv", role="waveforms")


def test_the_layout_settles_a_decimal_mark(read):
    Path("a.csv").write_text("1,5\n2,25\n1,75\n")
    assert_array_equal(read("a.csv", decimal=",").ravel(), [1.5, 2.25, 1.75])
    assert_array_equal(read("a.csv", decimal=".").ravel(), [1 + 5j, 2 + 25j, 1 + 75j])


LONG = np.random.default_rng(0).integers(-999, 999, (6000, 2)) / 8


@pytest.mark.parametrize("rows", [40, 6000])
@pytest.mark.parametrize(
    ("head", "line", "rate", "real"),
    [
        ("", "{i},{q}\n", None, False),
        ("Messung\r\nQ;I\r\n", "{q:e};{i:e};\r\n", None, False),
        ("", "{i}{q:+}i\n", None, False),
        ("", "({i},{q})\n", None, False),
        ("Time,I,Q\n(us),(V),(V)\n", "{t},{i},{q}\n", 4e6, False),
        ("x-axis,1\nsecond,Volt\n", "{t}E-06,{i}\n", 4e6, True),
        ("XDelta,2.5e-7\nInputCenter,0\n", "{i},{q}\n", 4e6, False),
    ],
)
def test_a_long_table_is_read_in_bulk_and_as_a_short_one_is(
    monkeypatch, rows, head, line, rate, real
):
    body = "".join(line.format(t=n / 4, i=i, q=q) for n, (i, q) in enumerate(LONG[:rows]))
    Path("a.csv").write_bytes((head + (body.replace(".", ",") if ";" in head else body)).encode())
    parse, sizes = tables.parse, []
    monkeypatch.setattr(
        tables, "parse", lambda text, mark: sizes.append(len(text)) or parse(text, mark)
    )
    found = cofar.read("a.csv")
    assert_array_equal(found.received.ravel(), LONG[:rows] @ [1, 0 if real else 1j])
    assert (found.sample_rate_hz, found.warnings) == (rate, ())
    assert max(sizes) <= 1 << 15


@pytest.mark.parametrize("bad", ["1.5", "#DIV/0!,2", "1,2,3", "1.5,"])
def test_a_fault_deep_in_a_long_table_is_named_by_its_line(bad):
    Path("a.csv").write_text("I,Q\n" + "".join(f"{i},{q}\n" for i, q in LONG) + bad + "\n1,2\n")
    with pytest.raises(InputError, match="line 6002"):
        cofar.read("a.csv")


def test_a_clock_that_skips_is_reported_and_never_taken_for_i():
    times = np.delete(np.arange(41.0), 9)
    Path("a.csv").write_text(
        "time,a,b\n" + "".join(f"{t},{i},{q}\n" for t, (i, q) in zip(times, LONG, strict=False))
    )
    found = cofar.read("a.csv", {"axes": ["sample", "iq"]})
    assert_array_equal(found.received.ravel(), LONG[:40] @ [1, 1j])
    assert "rises unevenly" in found.warnings[0]
