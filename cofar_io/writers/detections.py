"""A result's detections on their own, as JSON or CSV."""

import csv
import io
from collections.abc import Mapping
from typing import Any, Literal

import orjson

from estimator_core.fields import COLUMNS, table_rows

from ..errors import InputError

Format = Literal["json", "csv"]

MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}
_OF_SOME_ARRAYS = ("elevation_deg", "folds")  # other radars' tables keep the released columns


def encode(stored: Mapping[str, Any], kind: str) -> bytes:
    if "detections" not in stored:
        raise InputError(
            "false_alarm_rate: the estimate was made without one, so it has no detections"
        )
    rows = table_rows("detections", stored["detections"])
    if kind == "json":
        return orjson.dumps({"detections": rows})
    unused = {name for name in _OF_SOME_ARRAYS if all(row.get(name) is None for row in rows)}
    columns = [name for name in COLUMNS["detections"] if name not in unused]
    writer = csv.DictWriter(text := io.StringIO(), columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
