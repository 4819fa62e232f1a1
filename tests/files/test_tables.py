import csv
from datetime import datetime

import numpy as np
import pytest

from tests.files.samples import HEADINGS, refusal, rows, table, text

ONE_HOUR = ["2024-01-01T00:00Z", "5", "6"]


def test_a_missing_row_or_value_leaves_a_gap_so_that_lags_go_by_time():
    body = rows(count=6)
    body[4][1] = "n/a"
    del body[2]
    np.testing.assert_array_equal(table(text(body)).production_mwh, [0.5, 1.5, np.nan, 3.5, np.nan, 5.5])


@pytest.mark.parametrize(
    ("prices", "losses"),
    [
        ({"forward_price": "40", "up_price": "55", "down_price": "38"}, (2, 15)),
        ({"forward_price": "40", "up_price": "39", "down_price": "41"}, (0, 0)),
        ({"surplus_penalty": "3", "shortfall_penalty": "0"}, (3, 0)),
    ],
)
def test_two_price_forms_give_their_penalties(prices, losses):
    read = table(text([[*ONE_HOUR, *prices.values()]], [*HEADINGS[:3], *prices]))
    assert (read.rule, read.surplus[0], read.shortfall[0]) == ("two_price", *losses)


def test_a_negative_penalty_is_refused():
    content = text([[*ONE_HOUR, "-3", "0"]], [*HEADINGS[:3], "surplus_penalty", "shortfall_penalty"])
    assert "row 2: surplus_penalty '-3' is negative" in refusal(table, content)


def test_a_table_with_both_settlement_rules_must_leave_one_out():
    content = text([[*ONE_HOUR, "40", "50", "55", "38"]], [*HEADINGS, "up_price", "down_price"])
    assert "--column down_price=" in refusal(table, content)
    assert table(content, columns="down_price=").rule == "single_price"
    assert table(content, columns="imbalance_price=").rule == "two_price"


def test_a_neighbour_needs_both_of_its_columns():
    content = text([[*ONE_HOUR, "40", "50", "7", "8"]], [*HEADINGS, "syd_forecast_mwh", "Syd Production MWh"])
    neighbour = table(content).neighbours["syd"]
    assert (neighbour.forecast_mwh[0], neighbour.production_mwh[0]) == (7, 8)
    assert "has no syd_forecast_mwh" in refusal(table, content.replace("syd_forecast_mwh", "note"))


@pytest.mark.parametrize("name", ["dk1-2024-2025-single-price.csv", "dk2-2019-two-price.csv"])
def test_a_real_table_keeps_every_value_at_its_time(shared, name):
    content = (shared / "data/tables" / name).read_text()
    read, records = table(content, capacity_mw=100), list(csv.DictReader(content.splitlines()))
    slots = [read.rows_before(datetime.fromisoformat(record["time"])) for record in records]
    for column in ("production_mwh", "forecast_mwh", "forward_price"):
        expected = [float(record[column] or "nan") for record in records]
        np.testing.assert_array_equal(getattr(read, column)[slots], expected)
