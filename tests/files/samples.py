"""Simulated files, and the ways in which people save them."""

import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from windbid.errors import InvalidInputError
from windbid.files import ReadOptions, Source, read_farm_rows, read_table

DANISH = ZoneInfo("Europe/Copenhagen")
HEADINGS = ["time", "production_mwh", "forecast_mwh", "forward_price", "imbalance_price"]
HEADER = ",".join(HEADINGS)
AUTUMN = datetime(2024, 10, 26, 20, tzinfo=UTC)  # four hours before the repeated hour
SPRING = datetime(2024, 3, 30, 20, tzinfo=UTC)


def iso(moment):
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def danish(pattern):
    return lambda moment: moment.astimezone(DANISH).strftime(pattern)


def rows(start=AUTUMN, count=30, minutes=60, time=iso, number=str):
    return [
        [time(start + timedelta(minutes=minutes * i)), *map(number, (i + 0.5, i + 1.25, 40.75 + i, i - 3.5))]
        for i in range(count)
    ]


def wind(count):
    """Return an hour's MWh of a 17 MW farm for each row."""
    chance = random.Random(1)
    return [round(chance.uniform(1, 15), 3) for _ in range(count)]


def text(body, headings=HEADINGS, separator=","):
    return "".join(separator.join(row) + "\n" for row in [headings, *body])


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, content in sheets.items():
        sheet = book.create_sheet(title)
        for row in content:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def source(content):
    return Source("farm.csv", content.encode() if isinstance(content, str) else content)


def table(content, capacity_mw=None, **options):
    return read_table(source(content), ReadOptions(**options), capacity_mw=capacity_mw)


def farm(content, asset_minutes=60, capacity_mwh=100, **options):
    return read_farm_rows(
        source(content), ReadOptions(**options), period_minutes=asset_minutes, capacity_mwh=capacity_mwh
    )


def refusal(read, *args, **options):
    with pytest.raises(InvalidInputError) as refused:
        read(*args, **options)
    assert refused.value.message.startswith("farm.csv")
    return refused.value.message
