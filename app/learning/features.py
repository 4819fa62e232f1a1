"""The paper's features (section 5.1) and those of the newest activation, by name."""

from app.learning.known import Known
from app.learning.news import newest_activations
from app.market.settlement import Penalties
from app.market.values import Area, Technology

DEFAULT_FEATURES = (
    "intercept",
    "forecast",
    "surplus_penalty_lag",
    "shortfall_penalty_lag",
    "penalty_ratio_lag",
)
ACTIVATION_FEATURES = (
    "activation_mw",
    "activation_price",
    "activation_surplus_penalty",
    "activation_shortfall_penalty",
    "activation_penalty_ratio",
)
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
    values = (1.0, forecast_pct, surplus, shortfall, _penalty_ratio(surplus, shortfall))
    return dict(zip(DEFAULT_FEATURES, values, strict=True))


def activation_features(known: Known) -> dict[str, float]:
    """Compute `ACTIVATION_FEATURES`: the penalties are those that the announced price would bring.

    With no recent activation they are as if nothing had been requested.
    """
    mw, price, spread = 0.0, known.forward_price.at(0) or 0.0, 0.0
    for newest in newest_activations(known, 1):
        mw, price, spread = newest.mw, price if newest.price is None else newest.price, newest.spread
    surplus, shortfall = max(0.0, spread), max(0.0, -spread)
    values = (mw, price, surplus, shortfall, _penalty_ratio(surplus, shortfall))
    return dict(zip(ACTIVATION_FEATURES, values, strict=True))


def _penalty_ratio(surplus: float, shortfall: float) -> float:
    return surplus / (surplus + shortfall + RATIO_CONDITIONER)
