"""Rows of a clean CSV file."""

import csv
import gzip
import io
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from app.feeds.files.options import ReadOptions, split_pairs
from app.feeds.files.source import Source


def records(source: Source, options: ReadOptions) -> list[dict[str, str]]:
    data = gzip.decompress(source.data) if source.data[:2] == b"\x1f\x8b" else source.data
    text = data.decode("utf-8-sig")
    rows = csv.DictReader(io.StringIO(text), delimiter=";" if ";" in text[:200] else ",")
    names = split_pairs(options.columns)
    return [row | {ours: row[theirs] for ours, theirs in names.items()} for row in rows]


def moment(text: str, options: ReadOptions) -> datetime:
    time = datetime.fromisoformat(text)
    return (time if time.tzinfo else time.replace(tzinfo=ZoneInfo(options.timezone or "UTC"))).astimezone(UTC)


def number(text: str | None) -> float | None:
    return float(text.replace(",", ".")) if text else None
