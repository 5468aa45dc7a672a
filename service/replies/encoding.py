"""A stored result in the format that was asked for. All of it can run isolated."""

from pathlib import Path

from cofar_io.readers import stored
from cofar_io.writers.results import Selection, encode, write


def to_bytes(source: Path | bytes, selection: Selection) -> bytes:
    with stored.opened(source) as arrays:
        return encode(arrays, selection)


def to_file(source: Path, selection: Selection, target: Path) -> None:
    with stored.opened(source) as arrays, target.open("w+b") as file:
        write(arrays, selection, file)
