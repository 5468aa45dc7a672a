"""A stored result in the format that was asked for. All of it can run isolated."""

import io
from pathlib import Path

from cofar_io.readers import stored
from cofar_io.writers.results import Selection, write


def to_bytes(source: Path | bytes, selection: Selection) -> memoryview:
    with stored.opened(source) as arrays:
        write(arrays, selection, buffer := io.BytesIO())
    return buffer.getbuffer()


def to_file(source: Path, selection: Selection, target: Path) -> None:
    with stored.opened(source) as arrays, target.open("w+b") as file:
        write(arrays, selection, file)
