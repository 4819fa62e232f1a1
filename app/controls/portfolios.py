"""The assets of one portfolio share one curve at the exchange, which has room for only so many limit prices."""

from app.assets import fleet
from app.assets.asset_config import AssetConfig
from app.ledger.service import UnitOfWork
from windbid.errors import ConflictError
from windbid.market.curves import MAX_POINTS, points_needed

FLOOR, SPREAD = "price_floor_eur_per_mwh", "max_intraday_spread_eur_per_mwh"


def check_curve_has_room(work: UnitOfWork, asset_id: str, config: AssetConfig) -> None:
    """Refuse an asset whose limit prices would take its portfolio's curve past the exchange's most points."""
    own = config.model_dump(include={FLOOR, SPREAD, "period_minutes"})
    if config.nordpool_portfolio is None or config.on_paper or (own[FLOOR] is None and own[SPREAD] is None):
        return
    place = config.nordpool_portfolio, config.area, "metered"
    configs = [own] + [
        other
        for other_id, other in fleet.exchange_configs(work.connection).items()
        if other_id != asset_id and (other["nordpool_portfolio"], other["area"], other["production"]) == place
    ]
    floors = (each[FLOOR] for each in configs if each[FLOOR] is not None)
    # A spread is taken from the period's mean price, which differs with its length.
    spreads = ((each[SPREAD], each["period_minutes"]) for each in configs if each[SPREAD] is not None)
    if (points := points_needed(floors, spreads)) > MAX_POINTS:
        raise ConflictError(
            f"With this asset's limits, the curve of the portfolio {place[0]!r} would need {points} points, and Nord "
            f"Pool takes {MAX_POINTS}. Give it a floor and a spread that another asset there has",
            FLOOR if own[FLOOR] is not None else SPREAD,
        )
