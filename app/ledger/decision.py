"""Deciding an offer from its stored inputs. Nothing else goes in, so `windbid verify` can repeat it."""

import math
from datetime import datetime

from app.assets.asset_config import label_of
from app.assets.model import AssetModel, inputs_of
from app.assets.offer_limits import OfferLimits
from app.ledger.period import OfferBasis, OfferInputs
from windbid.signals.known_series import FULL_PCT
from windbid.strategies.plugins.hosted_strategy import PluginAnswer, offer_of, parts_of


def decide(
    model: AssetModel,
    start: datetime,
    situation: OfferInputs,
    *,
    loss_stop: bool,
    answers: dict[str, PluginAnswer] | None = None,
) -> OfferBasis:
    """Return a period's offer within the asset's limits, with what each shadow would have offered.

    The daily loss limit binds only the traded strategy. With `answers`, plug-ins are not asked again.
    """
    config, own = model.config, label_of(model.config.strategy)
    inputs, mwh_per_pct = inputs_of(situation, config.features), config.capacity_mwh / FULL_PCT
    limits = OfferLimits.of(
        config, start, inputs.forecast_pct * mwh_per_pct, situation.get("day_ahead_price")
    )
    if answers is None:
        answers = {
            label: each.answer(inputs, explained=label == own) for label, each in model.plugins.items()
        }
    wanted_pct = {
        label: offer_of(answers[label], inputs) if label in model.plugins else strategy.offer_pct(inputs)
        for label, strategy in model.strategies.items()
    }
    wanted_mwh = {label: min(pct * mwh_per_pct, config.capacity_mwh) for label, pct in wanted_pct.items()}
    if not math.isfinite(wanted_mwh[own]):
        raise ArithmeticError(f"The strategy {own} gave no finite offer")
    limited_mwh, steps = limits.apply(wanted_mwh[own], loss_stop=loss_stop)
    parts_pct = (
        parts_of(answers[own], inputs) if own in model.plugins else model.strategies[own].explain_pct(inputs)
    )
    basis = OfferBasis(
        situation=situation,
        loss_stop=loss_stop,
        available_mwh=limits.available_mwh,
        strategy=own,
        strategy_mwh=wanted_mwh[own],
        parts_mwh={name: part_pct * mwh_per_pct for name, part_pct in parts_pct.items()},
        limits=steps,
        limited_mwh=limited_mwh,
        baseline_mwh=limits.apply(limits.forecast_mwh)[0],
        candidates_mwh={
            label: limits.apply(mwh)[0] for label, mwh in wanted_mwh.items() if math.isfinite(mwh)
        },
    )
    if model.plugins:
        basis["plugin_offers"] = answers
    return basis
