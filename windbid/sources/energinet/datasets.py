"""Energinet's datasets, and which market values their records hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from windbid.market.values import Quantity

FORECAST_TYPES: dict[str, Quantity] = {
    "Onshore Wind": "onshore_forecast",
    "Offshore Wind": "offshore_forecast",
}
WIND_COLUMNS: dict[str, Quantity] = {
    "OnshoreWindPower": "onshore_production",
    "OffshoreWindPower": "offshore_production",
}
# The other mFRR columns include what happens during the quarter, so their history shows the future.
UP_MW, UP_PRICE, DOWN_MW, DOWN_PRICE = "mFRRSAUpReqMW", "mFRRSAUpEUR", "mFRRSADownReqMW", "mFRRSADownEUR"
ACTIVATION_COLUMNS: dict[str, Quantity] = {
    UP_MW: "activation_mw",
    UP_PRICE: "activation_price",
    DOWN_MW: "activation_mw",
    DOWN_PRICE: "activation_price",
}


def net_activation(cells: Mapping[str, float]) -> dict[Quantity, float]:
    """Return a quarter's scheduled mFRR activation, up less down, from the filled cells of its row.

    An empty request is none, but a row without prices is not published yet.
    A request comes with its price or not at all, so that no revision pairs it with the other direction's.

    >>> net_activation({UP_MW: 20.0, UP_PRICE: 90.0, DOWN_MW: 50.0, DOWN_PRICE: -5.0})
    {'activation_mw': -30.0, 'activation_price': -5.0}
    >>> net_activation({UP_PRICE: 90.0, DOWN_PRICE: -5.0})
    {'activation_mw': 0.0}
    """
    up_mw, down_mw = cells.get(UP_MW, 0.0), cells.get(DOWN_MW, 0.0)
    if not cells or min(up_mw, down_mw) < 0:
        return {}
    if up_mw == down_mw:
        return {"activation_mw": 0.0}
    price = cells.get(UP_PRICE if up_mw > down_mw else DOWN_PRICE)
    return {} if price is None else {"activation_mw": up_mw - down_mw, "activation_price": price}


@dataclass(frozen=True)
class Dataset:
    """One of Energinet's datasets. `columns` gives each column's quantity, or None if `ForecastType` does."""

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
        """Return the quantities that one row's filled cells give."""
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
