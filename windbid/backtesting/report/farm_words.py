"""What a verdict says of the farm itself: how late its meter is taken to be, and whether it already stops."""

from windbid.backtesting.engine.history import History
from windbid.backtesting.engine.meter_delay import meter_delay_hours
from windbid.forecasting.held_back import HeldBack


def meter_words(history: History) -> str:
    hours = meter_delay_hours(history.table, history.options)
    delay = (
        f"Each reading is taken to come {hours:g} {'hour' if hours == 1 else 'hours'} after its period ends"
    )
    if history.options.meter_delay_hours is None:
        return f"{delay}, which needs a live meter. If yours is later, give --meter-delay-hours."
    return f"{delay}."


def held_back_words(held: HeldBack) -> str:
    return (
        f"The farm already stops, or holds back, at negative prices: on {held.days:,} days it then made "
        f"{held.output_pct:.0f}% of its usual output. No price floor is credited with those periods."
    )
