"""The detections or the tracks of many frames, written as they come."""

import csv
import io
from collections.abc import Iterable, Iterator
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
        self.add_rows(frame, result.frame_time_s, map(vars, getattr(result, self._name) or ()))

    def add_rows(
        self, frame: int | None, time_s: float | None, entries: Iterable[dict[str, Any]]
    ) -> None:
        for entry in entries:
            row = {"frame": frame, "frame_time_s": time_s, **entry}
            if self._as_json:
                self._file.write(b"," * bool(self._rows) + orjson.dumps(row))
            else:
                self._file.write(self._line([row.get(column) for column in self._columns]))
            self._rows += 1

    def close(self) -> None:
        self._file.write(b"]}" * self._as_json)


@contextmanager
def table(path: Path, name: Table) -> Iterator[FrameTable]:
    with replacing(path) as file:
        yield (rows := FrameTable(file, name, as_json=path.suffix == ".json"))
        rows.close()
