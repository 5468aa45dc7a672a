"""One JSON object per log line, so that users' text cannot forge a line."""

import json
import logging
from datetime import UTC, datetime


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("cofar").setLevel(level)
    logging.captureWarnings(True)


def cause(error: BaseException) -> str:
    """redis-py's errors leave their message out of their repr."""
    return f"{type(error).__name__}: {error}"


def event(
    message: str, level: int = logging.INFO, *, trace: bool = False, **fields: object
) -> None:
    logging.getLogger("cofar").log(level, message, exc_info=trace, extra={"fields": fields})
