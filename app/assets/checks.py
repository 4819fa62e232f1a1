"""Checks on a caller's input that depend on the asset."""

from datetime import datetime

from app.assets.asset_config import AssetConfig
from app.ledger.period import Period
from windbid.errors import InvalidInputError
from windbid.market.periods import floor_to, iso
from windbid.market.plausible_bounds import energy_fault


def check_on_grid(config: AssetConfig, start: datetime) -> None:
    if floor_to(start, config.period_minutes) != start:
        raise InvalidInputError(
            f"delivery_start is off the asset's {config.period_minutes}-minute grid; the period that holds it "
            f"starts at {iso(floor_to(start, config.period_minutes))}",
            "delivery_start",
        )


def check_energy(field: str, energy_mwh: float | None, capacity_mwh: float) -> None:
    if energy_mwh is not None and (fault := energy_fault(energy_mwh, capacity_mwh)) is not None:
        raise InvalidInputError(f"{field}: {fault}", field)


def most_capacity_mwh(config: AssetConfig, period: Period | None) -> float:
    """Allow for the capacity that the period was offered on, in case it has been lowered since."""
    return max(config.capacity_mwh, 0.0 if period is None else period.capacity_mwh)
