"""Energinet's datasets, and which market values their records hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from windbid.market.values import Quantity
from windbid.sources.energinet.activations import ACTIVATION_COLUMNS, net_activation

FORECAST_TYPES: dict[str, Quantity] = {
    "Onshore Wind": "onshore_forecast",
    "Offshore Wind": "offshore_forecast",
}
WIND_COLUMNS: dict[str, Quantity] = {
    "OnshoreWindPower": "onshore_production",
    "OffshoreWindPower": "offshore_production",
}


@dataclass(frozen=True)
class Dataset:
    """`columns` maps a column to its quantity. Forecasts take theirs from the record's `ForecastType`."""

    name: str
    time_column: str
    minutes: int
    columns: Mapping[str, Quantity | None]
    predecessor: "Dataset | None" = None
    discontinued: datetime | None = None

    def quantities(self, record: Mapping[str, object]) -> dict[str, Quantity]:
        """Map this record's wanted columns to quantities; a solar forecast has none."""
        of_type = FORECAST_TYPES.get(str(record.get("ForecastType")))
        return {
            column: quantity
            for column, fixed in self.columns.items()
            if (quantity := fixed or of_type) is not None
        }

    def values_in(self, cells: Mapping[str, float], forecast_type: object = None) -> dict[Quantity, float]:
        """Return what one row's filled cells say."""
        if self.columns == ACTIVATION_COLUMNS:
            return net_activation(cells)
        quantities = self.quantities({"ForecastType": forecast_type})
        return {quantity: cells[column] for column, quantity in quantities.items() if column in cells}


ELSPOT_PRICES = Dataset(
    "Elspotprices",
    "HourUTC",
    60,
    {"SpotPriceEUR": "forward_price"},
    discontinued=datetime(2025, 9, 30, 22, tzinfo=UTC),
)
REGULATING_PRICES = Dataset(
    "RegulatingBalancePowerdata",
    "HourUTC",
    60,
    {
        "ImbalancePriceEUR": "imbalance_price",
        "BalancingPowerPriceUpEUR": "up_price",
        "BalancingPowerPriceDownEUR": "down_price",
    },
    discontinued=datetime(2025, 3, 4, 12, tzinfo=UTC),
)
DAY_AHEAD_PRICES = Dataset(
    "DayAheadPrices", "TimeUTC", 15, {"DayAheadPriceEUR": "forward_price"}, ELSPOT_PRICES
)
IMBALANCE_PRICES = Dataset(
    "ImbalancePrice",
    "TimeUTC",
    15,
    {"ImbalancePriceEUR": "imbalance_price", "SpotPriceEUR": "fallback_price"},
    REGULATING_PRICES,
)
# The other forecast columns are written after an offer's gate, so stored history of them shows the future.
FORECASTS = Dataset("Forecasts_Hour", "HourUTC", 60, {"ForecastDayAhead": None})
REALTIME_PRODUCTION = Dataset("ElectricityProdex5MinRealtime", "Minutes5UTC", 5, WIND_COLUMNS)
HOURLY_PRODUCTION = Dataset("GenerationProdTypeExchange", "TimeUTC", 60, WIND_COLUMNS)
ACTIVATIONS = Dataset("MfrrEnergyActivationMarket", "TimeUTC", 15, ACTIVATION_COLUMNS)
ACTIVATIONS_FROM = datetime(2025, 3, 3, 23, tzinfo=UTC)

LIVE = (DAY_AHEAD_PRICES, IMBALANCE_PRICES, FORECASTS, REALTIME_PRODUCTION)
ON_REQUEST = (ACTIVATIONS,)  # live too, but read only while an asset asks for it
ALL = (*LIVE, *ON_REQUEST, ELSPOT_PRICES, REGULATING_PRICES, HOURLY_PRODUCTION)
