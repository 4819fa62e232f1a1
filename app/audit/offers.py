"""Verifying an offer against the model and the configuration that made it."""

from app.assets.model import AssetModel
from app.audit.differences import DifferenceError, expect, expect_fields, place_of
from app.ledger.decision import decide
from app.ledger.offers import terms_of
from app.ledger.period import OfferBasis, Period
from windbid.market.periods import iso
from windbid.signals.known_series import FULL_PCT


def check_offer(model: AssetModel, period: Period) -> None:
    config, place, start = model.config, place_of(period), period.delivery_start
    period = period.as_offered()
    expect_fields(place, period, **terms_of(config))
    gate = config.gate_rule
    if (
        period.status == "offered"
        and period.has_offer
        and gate is not None
        and period.offered_at >= gate.closes(start)
    ):
        raise DifferenceError(place, f"it was made at {iso(period.offered_at)}, after its gate")
    if (basis := period.basis) is not None:
        _check_inputs(model, period, basis)
        due = decide(
            model,
            start,
            basis["situation"],
            loss_stop=basis["loss_stop"],
            answers=basis.get("plugin_offers", {}),
        )
        expect(place, {"basis": {**basis, "plugin_lessons": None}}, {"basis": due})


def _check_inputs(model: AssetModel, period: Period, basis: OfferBasis) -> None:
    """Check an offer's stored inputs against the caller's values, and against the forecast's source."""
    place, inputs, request = place_of(period), basis["situation"], period.request or {}
    forecast_mwh = inputs["forecast_pct"] * (period.capacity_mwh / FULL_PCT)
    expect_fields(place, period, forecast_mwh=forecast_mwh)
    features = request.get("features", {})
    seen = {
        "forecast_mwh": forecast_mwh,
        "features": {name: inputs["features"][name] for name in features},
    }
    given = {"forecast_mwh": request.get("forecast_mwh", forecast_mwh), "features": features}
    expect(place, {"request": given}, {"request": seen})
    if inputs["forecast_source"] == "weather":
        base_pct = inputs.get("enhancement", {}).get("base", inputs["forecast_pct"])
        expect(
            place,
            {"the base forecast": base_pct},
            {"the base forecast": inputs["weather"]["expected_pct"]},
        )
    if "enhancement" in inputs:
        enhanced_pct = model.enhancement.forecast_pct(inputs["forecast_source"], inputs["enhancement"])
        expect(place, {"forecast_pct": inputs["forecast_pct"]}, {"forecast_pct": enhanced_pct})
