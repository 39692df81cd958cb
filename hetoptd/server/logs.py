"""The log: one JSON object a line, on standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

Level = Literal["debug", "info", "warning", "error"]

_LEVELS = {"debug": logging.DEBUG, "info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}
_LOGGER = logging.getLogger("hetoptd")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = getattr(record, "fields", None)
        if fields is None:
            fields = {"event": "library", "logger": record.name, "message": record.getMessage()}
        if record.exc_info:
            fields = fields | {"traceback": self.formatException(record.exc_info)}
        return json.dumps({"time": time, "level": record.levelname.lower(), **fields}, default=str)


def start_logging() -> None:
    """Libraries' warnings take the same form."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False


def set_level(level: Level) -> None:
    _LOGGER.setLevel(_LEVELS[level])


def log(level: Level, event: str, /, *, traceback: bool = False, **fields: object) -> None:
    """`event` is a fixed word to search for. Whatever varies, and all users' text, goes in `fields`."""
    if _LOGGER.isEnabledFor(_LEVELS[level]):
        _LOGGER.log(_LEVELS[level], event, exc_info=traceback, extra={"fields": {"event": event, **fields}})
