"""The status in a terminal."""

from datetime import datetime

from rich.console import Console
from rich.table import Table

from app.monitoring.status import AssetStatus, Money, Status


def print_status(report: Status) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(report.summary, style="bold")
    console.print(
        f"Last cycle: {_time(report.last_cycle_at)}. Next: {_time(report.next_cycle_at)}. Times are UTC."
    )
    _print_alerts(console, report)
    assets = _table("Asset", "State", "Next gate", "Offer", "Gain in 30 days")
    for asset in report.assets:
        name = asset.id + ("\n(on paper)" if asset.paper else "")
        assets.add_row(
            name,
            asset.activity.replace("_", " "),
            _time(asset.next_gate),
            _offer(asset),
            _gain(asset.last_30_days),
        )
    feeds = _table("Feed", "Age", "State")
    for feed in report.feeds:
        age = "never read" if feed.age_minutes is None else _age(feed.age_minutes)
        feeds.add_row(
            feed.dataset, age, ", ".join(filter(None, ["stale" if feed.stale else "fresh", feed.error]))
        )
    console.print(assets, feeds)
    for asset in report.assets:
        for note in asset.notes + ([] if asset.offer is None else asset.offer.warnings):
            console.print(f"{asset.id}: {note}")
    if report.next_cursor is not None:
        console.print(f"These are the first {len(report.assets)} assets; name another to see it.")
    console.print(
        "Gain is against offering the forecast. Where no traded price was given, the day-ahead price stands in."
    )
    console.print(report.credit)


def _print_alerts(console: Console, report: Status) -> None:
    if not report.alerts:
        console.print("No alert is active; only a running service or a tick raises them.")
        return
    alerts = _table("Alert", "Subject", "Since", "Cause")
    for alert in report.alerts:
        alerts.add_row(alert.kind.replace("_", " "), alert.subject, _time(alert.started_at), alert.message)
    console.print(alerts)
    if report.alert_count > len(report.alerts):
        console.print(f"These are the newest of {report.alert_count:,} active alerts; GET /alerts lists all.")


def _table(*headings: str) -> Table:
    table = Table()
    for heading in headings:
        table.add_column(heading, overflow="fold")
    return table


def _time(moment: datetime | None) -> str:
    return "none" if moment is None else f"{moment:%Y-%m-%d %H:%M}"


def _offer(asset: AssetStatus) -> str:
    offer = asset.offer
    if offer is None:
        return "none yet"
    what = f"{offer.offer_mwh:,.2f} MWh" if offer.status == "offered" else offer.status.replace("_", " ")
    return f"{what} for {_time(offer.delivery_start)}" + (f" ({offer.delivery})" if offer.delivery else "")


def _gain(money: Money) -> str:
    if money.periods == 0:
        return "nothing settled in them"
    unconfirmed = f", {money.unconfirmed_periods} unconfirmed" if money.unconfirmed_periods else ""
    return f"{money.gain_eur:+,.0f} EUR in {money.periods} periods{unconfirmed}"


def _age(minutes: float) -> str:
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.0f} h" if minutes < 48 * 60 else f"{minutes / (24 * 60):,.0f} days"
