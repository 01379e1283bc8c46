"""The daemon's log, on standard error: a line of text or of JSON for each record."""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

LogFormat = Literal["text", "json"]

# These repeat on every scan a fault that the daemon reports once, as an alarm.
_NOISY = ("asyncua", "pymodbus", "urllib3", "influxdb_client")
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def configure_logging(format: LogFormat, level: str = "INFO") -> None:
    """Other libraries are heard from warnings up, and the protocol libraries only at DEBUG."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines() if format == "json" else TextLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for name in ("pumpwright", "pumpwright_adapters", "pumpwright_simulator"):
        logging.getLogger(name).setLevel(level)
    for name in _NOISY:
        logging.getLogger(name).setLevel(logging.INFO if level == "DEBUG" else logging.CRITICAL)


class JsonLines(logging.Formatter):
    """Whatever is logged with `extra=` becomes a key."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        extra = {k: v for k, v in vars(record).items() if k not in _STANDARD and k not in entry}
        return json.dumps(entry | extra, default=str)


class TextLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # An operator's text can then neither forge a line nor drive the terminal.
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        line = f"{_time(record)} {record.levelname:<7} {message}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
