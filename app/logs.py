"""Structured logs: one JSON object a line, on standard error."""

import json
import logging
from typing import Literal

from windbid.market.periods import from_epoch_s, iso

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
# httpx and urllib3 log whole addresses, and a webhook's or a chat's may hold a token.
_QUIET = ("httpx", "httpcore", "urllib3", "alembic", "apscheduler")


class _Formatter(logging.Formatter):
    def __init__(self, log_format: Literal["json", "text"]) -> None:
        super().__init__()
        self._log_format = log_format

    def format(self, record: logging.LogRecord) -> str:
        time, message = iso(from_epoch_s(record.created)), record.getMessage()
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._log_format == "json":
            head = {
                "time": time,
                "level": record.levelname.lower(),
                "logger": record.name,
                "message": message,
            }
            return json.dumps(head | fields | ({"exception": trace} if trace else {}), default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([time, record.levelname, message, *pairs]) + (f"\n{trace}" if trace else "")


def start_logging(log_format: Literal["json", "text"]) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(log_format))
    logging.basicConfig(level=logging.INFO, handlers=[handler], force=True)
    for name in _QUIET:
        logging.getLogger(name).setLevel(logging.ERROR)
