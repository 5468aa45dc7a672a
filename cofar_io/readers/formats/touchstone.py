"""Touchstone files, as network analysers write them. Each S-parameter is one sweep."""

import io
import re
from pathlib import Path

from ...errors import InputError
from ..common import sweeps, text
from ..common.variables import Contents, Reading

_SUFFIX = re.compile(r"\.[ghsyz](\d{1,9})p")
_OPTION_LINE = re.compile(
    r"^[ \t]*+(?:\[version\]|#[ \t]*+[kmg]?hz[ \t]++[ghsyz][ \t]++(?:ri|ma|db)\b)",
    re.IGNORECASE | re.MULTILINE,
)
_PORTS = re.compile(r"\[number of ports\][ \t]*+(\d{1,9})", re.IGNORECASE)
_MOST_PORTS = 64


def is_touchstone(suffix: str, head: str) -> bool:
    return bool(_SUFFIX.fullmatch(suffix) or _OPTION_LINE.search(head))


def _ports(name: str, content: str) -> int:
    """Version 1 says so only in its name. Without that, one or two ports show in a row's length."""
    if stated := _PORTS.search(content) or _SUFFIX.fullmatch(Path(name).suffix.lower()):
        return int(stated[1])
    rows = re.findall(r"^[ \t]*+[\d.+].*", content[: 1 << 16], re.MULTILINE)[:2]
    for ports in (1, 2):
        if {len(row.split()) for row in rows} == {1 + 2 * ports**2}:
            return ports
    raise InputError("a Touchstone file needs its number of ports in its name, as in .s4p")


def read(reading: Reading) -> Contents:
    from skrf.io import Touchstone  # slow to import. Its Network class would load pickles.

    upload = reading.uploads[0]
    content = text.decode(text.read_bytes(upload, reading.limits, "text"))
    content = "\n".join(line.partition("!")[0] for line in content.splitlines())
    if not 0 < (ports := _ports(upload.name, content)) <= _MOST_PORTS:
        raise InputError(f"expected 1 to {_MOST_PORTS} ports in a Touchstone file; got {ports}")
    file = io.StringIO(content)
    file.name = f"sweep.s{ports}p"
    frequencies_hz, parameters = Touchstone(file).get_sparameter_arrays()
    if not len(frequencies_hz):
        raise InputError("the Touchstone file holds no sweep")
    contents, between = Contents("Touchstone"), "_" * (ports > 9)
    for row in range(ports):
        for column in range(ports):
            contents.add_array(f"S{row + 1}{between}{column + 1}", parameters[:, row, column])
    sweeps.note_frequencies(contents, frequencies_hz)
    return contents
