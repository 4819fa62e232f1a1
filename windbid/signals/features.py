"""The paper's features (section 5.1) and those of the newest activation, by name."""

import numpy as np

from windbid.market.arrays import Floats, Values
from windbid.market.settlement import Penalties
from windbid.market.values import Area, Technology
from windbid.signals.known_series import GateViews
from windbid.signals.news import newest_activation

DEFAULT_FEATURES = (
    "intercept",
    "forecast",
    "surplus_penalty_lag",
    "shortfall_penalty_lag",
    "penalty_ratio_lag",
)
ACTIVATION_FEATURES = ("activation_mw", "activation_price", "activation_spread")
AREA_FEATURES: dict[str, tuple[Area, Technology]] = {
    "dk1_onshore": ("DK1", "onshore"),
    "dk1_offshore": ("DK1", "offshore"),
    "dk2_onshore": ("DK2", "onshore"),
    "dk2_offshore": ("DK2", "offshore"),
}
RATIO_CONDITIONER = 1e-5  # the paper's υ


def default_features(forecast_pct: float, latest: Penalties | None) -> dict[str, float]:
    """Compute `DEFAULT_FEATURES`; `latest` is the latest earlier period whose prices are known."""
    surplus, shortfall = (0.0, 0.0) if latest is None else latest
    values = (1.0, forecast_pct, *_with_ratio(surplus, shortfall))
    return dict(zip(DEFAULT_FEATURES, values, strict=True))


def default_features_of_each(forecast_pct: Floats, surplus: Floats, shortfall: Floats) -> dict[str, Floats]:
    """Compute `DEFAULT_FEATURES` for many gates. Where no earlier period has prices, both penalties are 0."""
    values = (np.ones(len(forecast_pct)), forecast_pct, *_with_ratio(surplus, shortfall))
    return dict(zip(DEFAULT_FEATURES, values, strict=True))


def activation_features(views: GateViews) -> dict[str, Floats]:
    """Compute `ACTIVATION_FEATURES` for each gate. With no recent activation, nothing was requested."""
    newest = newest_activation(views)
    price = np.where(
        np.isnan(newest["activation_price"]), views.forward_price.at(views.rows), newest["activation_price"]
    )
    found = newest | {"activation_price": price}
    return {name: np.nan_to_num(found[name]) for name in ACTIVATION_FEATURES}


def _with_ratio(surplus: Values, shortfall: Values) -> tuple[Values, Values, Values]:
    return surplus, shortfall, surplus / (surplus + shortfall + RATIO_CONDITIONER)
