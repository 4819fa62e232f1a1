"""The bounds past which an input is a mistake and not an unusual hour."""

MAX_PRICE_EUR_PER_MWH = 1e6
MIN_CAPACITY_MW = 0.001
MAX_AREA_MW = 100_000
MAX_FEATURE = 1e9
MIN_SHARE_OF_CAPACITY = -0.2
MAX_SHARE_OF_CAPACITY = 1.5


def energy_fault(energy_mwh: float, capacity_mwh: float) -> str | None:
    """Say why a period cannot hold this energy, or return None if it can."""
    if energy_mwh > MAX_SHARE_OF_CAPACITY * capacity_mwh:
        return f"{energy_mwh:g} MWh is far above the period's capacity of {capacity_mwh:g} MWh; is it in kWh?"
    if energy_mwh < MIN_SHARE_OF_CAPACITY * capacity_mwh:
        return f"{energy_mwh:g} MWh is far below zero for a period's capacity of {capacity_mwh:g} MWh"
    return None
