"""CSV and JSON."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

from cofar_io.errors import InputError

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
