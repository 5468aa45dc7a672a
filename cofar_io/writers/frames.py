"""The detections or the tracks of many frames, written as they come."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

import orjson

from estimator_core import Result
from estimator_core.fields import COLUMNS

from .files import replacing

Table = Literal["detections", "tracks"]


class FrameTable:
    """A row for each entry of each frame, as CSV or as JSON."""

    def __init__(self, file: BinaryIO, name: Table, *, as_json: bool) -> None:
        self._file, self._name, self._as_json, self._rows = file, name, as_json, 0
        self._columns = ["frame", "frame_time_s", *COLUMNS[name]]
        file.write(f'{{"{name}":['.encode() if as_json else self._line(self._columns))

    @staticmethod
    def _line(cells: list[Any]) -> bytes:
        csv.writer(text := io.StringIO()).writerow(cells)
        return text.getvalue().encode()

    def add(self, frame: int, result: Result) -> None:
        for entry in getattr(result, self._name) or ():
            row = {"frame": frame, "frame_time_s": result.frame_time_s, **vars(entry)}
            if self._as_json:
                self._file.write(b"," * bool(self._rows) + orjson.dumps(row))
            else:
                self._file.write(self._line([row[column] for column in self._columns]))
            self._rows += 1


@contextmanager
def table(path: Path, name: Table) -> Iterator[FrameTable]:
    as_json = path.suffix == ".json"
    with replacing(path) as file:
        yield FrameTable(file, name, as_json=as_json)
        file.write(b"]}" * as_json)
