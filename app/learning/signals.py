"""The recent history that `mean`, `quantile` and `tilt` offer from, as named numbers."""

from app.learning.known import Known


def signals(known: Known, forecast_pct: float) -> dict[str, float]:
    """Summarise what is known. Every value is finite, whatever is missing."""
    raw_pct = known.raw_forecast_pct.at(0)
    return {"raw_forecast": forecast_pct if raw_pct is None else raw_pct}
