"""The paper's features (section 5.1), by name."""

from app.market.settlement import Penalties
from app.market.values import Area, Technology

DEFAULT_FEATURES = (
    "intercept",
    "forecast",
    "surplus_penalty_lag",
    "shortfall_penalty_lag",
    "penalty_ratio_lag",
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
    ratio = surplus / (surplus + shortfall + RATIO_CONDITIONER)
    return dict(zip(DEFAULT_FEATURES, (1.0, forecast_pct, surplus, shortfall, ratio), strict=True))
