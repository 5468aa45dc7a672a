"""Turns what oscilloscopes and analysers export into a plain table. Lines keep their numbers."""

import re

from ...common import units
from ...common.variables import Contents
from .cells import MOST_TITLE_LINES, is_data, split
from .settings import stated_by

_HEAD = 1 << 15  # characters, in which the settings lie
_LONGEST_LINE = 1000  # characters; a longer one is a whole record, with no settings beside it
_BEGIN, _END = (
    re.compile(rf'^"?{word}(?:[ ,;"_][^\r\n]*)?(?=\r?$)', re.MULTILINE) for word in ("BEGIN", "END")
)
_ROW_OF_NUMBERS = re.compile(r"^[ \t+.-]*+\d", re.MULTILINE)
_TEKTRONIX_IQ = re.compile(r'^"?(?:IQ_\w+"?,|Waveform Type"?,"?IQ)', re.MULTILINE | re.IGNORECASE)
_SEVERAL_CHANNELS = re.compile(
    r'^"?(?:NumberOfChannels"?[;,\t]"?(?!1\b)\d|Ch2_Samples)', re.MULTILINE
)


def _first_block(contents: Contents, content: str) -> str:
    """A network analyser puts each channel between BEGIN and END."""
    if not (begin := _BEGIN.search(content, 0, _HEAD)):
        return content
    if not (end := _END.search(content, begin.end())):
        contents.warnings.append(
            "The CSV has a BEGIN and no END, so it may be cut short. Copy it again."
        )
    stop = end.start() if end else len(content)
    if _ROW_OF_NUMBERS.search(content, stop):
        contents.note_unread(len(content) - stop, stop - begin.end())
    return content[: begin.start()] + content[begin.end() : stop]


def _without_settings_beside(contents: Contents, content: str) -> str:
    """They stand in columns that the last rows leave empty. A value is to the right of its name
    (Tektronix) or below it (Rigol)."""
    *lines, rest = content.split("\n", MOST_TITLE_LINES)
    mark = next((mark for mark in "\t;" if lines and mark in lines[0]), ",")
    rows = [split(line.rstrip("\r"), mark) if len(line) < _LONGEST_LINE else [] for line in lines]
    last = next((row for row in reversed(rows) if row), [])
    filled = [place for place, cell in enumerate(last) if cell.strip()]
    if len(rows) < 3 or not is_data(last):
        return content
    settings, plain = list[list[str]](), list(lines)
    for number, (row, below) in enumerate(zip(rows, [*rows[1:], []], strict=True)):
        kept = [cell if place in filled else "" for place, cell in enumerate(row)]
        names = [p for p, cell in enumerate(row) if p not in filled and units.is_known(cell)]
        if len(row) >= len(last) and kept != row and is_data([row[place] for place in filled]):
            settings += [row[place : place + 3] for place in names]
            plain[number] = mark.join(kept[: len(last)])
        elif names and names[0] >= len(last) and len(below) == len(row):
            settings += [[row[place], below[place]] for place in names]
            plain[number : number + 2] = (mark.join(each[: len(last)]) for each in (row, below))
    if not settings:
        return content
    contents.stated |= stated_by(settings)
    return "\n".join([*plain, rest])


def as_a_table(contents: Contents, content: str) -> str:
    content = content if "\n" in content else content.replace("\r", "\n")
    return _without_settings_beside(contents, _first_block(contents, content))


def alternates_i_and_q(content: str) -> bool:
    """As a Tektronix IQ waveform does, in one column."""
    return bool(_TEKTRONIX_IQ.search(content, 0, _HEAD))


def states_an_iq_rate(content: str) -> bool:
    return "iq_samplerate" in content[:_HEAD].lower()


def has_a_pair_for_each_channel(content: str) -> bool:
    """Of I and Q columns, as Rohde & Schwarz export several channels."""
    return bool(_SEVERAL_CHANNELS.search(content, 0, _HEAD))
