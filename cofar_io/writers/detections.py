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


def encode(stored: Mapping[str, Any], kind: str) -> bytes:
    if "detections" not in stored:
        raise InputError(
            "false_alarm_rate: the estimate was made without one, so it has no detections"
        )
    rows = table_rows("detections", stored["detections"])
    if kind == "json":
        return orjson.dumps({"detections": rows})
    writer = csv.DictWriter(text := io.StringIO(), list(COLUMNS["detections"]))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()
