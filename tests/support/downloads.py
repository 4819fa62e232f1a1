"""The values in the recorded downloads, read with none of the service's code."""

import csv
from datetime import datetime

from windbid.market.values import MarketValue

SOUND_DOWNLOADS = {
    "Elspotprices": (60, {"SpotPriceEUR": "forward_price"}),
    "Forecasts_Hour": (60, {"ForecastDayAhead": "onshore_forecast"}),
    "ImbalancePrice-2025-04": (
        15,
        {"ImbalancePriceEUR": "imbalance_price", "SpotPriceEUR": "fallback_price"},
    ),
    "GenerationProdTypeExchange": (
        60,
        {"OnshoreWindPower": "onshore_production", "OffshoreWindPower": "offshore_production"},
    ),
    "RegulatingBalancePowerdata": (
        60,
        {
            "ImbalancePriceEUR": "imbalance_price",
            "BalancingPowerPriceUpEUR": "up_price",
            "BalancingPowerPriceDownEUR": "down_price",
        },
    ),
}


def values_in(path):
    minutes, quantities = SOUND_DOWNLOADS[path.stem]
    return [
        MarketValue(
            quantity,
            row["PriceArea"],
            datetime.fromisoformat((row.get("HourUTC") or row["TimeUTC"]) + "Z"),
            minutes,
            float(row[column].replace(",", ".")),
        )
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter=";")
        for column, quantity in quantities.items()
        if row[column]
    ]
