"""Logs: one JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime

from workers.jobs.tracing import request_id

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}


class JsonLogLines(logging.Formatter):
    """Writes each log record as one line of JSON."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "process": record.process,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if request := request_id.get():
            line["request_id"] = request
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def start_logging(level: str) -> None:
    """Libraries speak only of what is wrong."""
    logging.getLogger("workers").setLevel(level.upper())
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLogLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
