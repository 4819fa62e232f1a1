"""The service's status and its assets in a terminal."""

import json
from collections.abc import Sequence
from datetime import datetime

import typer
from rich.console import Console
from rich.table import Column, Table

from app.assets.asset_config import AssetConfig, label_of, stored_config
from app.assets.asset_rows import Asset
from app.controls.asset_changes import changes_between
from app.exchange.controls import CurveOrder
from app.ledger.money import STAND_IN_NOTE
from app.monitoring.status import AssetStatus, Money, Status
from windbid.market.periods import iso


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
            _time(asset.next_gate) + (f"\n{asset.next_market}" if asset.next_market else ""),
            _order_and_position(asset) if asset.markets else _offer(asset),
            _gain(asset.last_30_days),
        )
    feeds = _table("Feed", "Age", "State")
    for feed in report.feeds:
        age = "never read" if feed.age_minutes is None else _age(feed.age_minutes)
        state = ", ".join(filter(None, ["stale" if feed.stale else "fresh", feed.error]))
        feeds.add_row(feed.dataset, age, state)
    console.print(assets, feeds)
    if report.standing_orders:
        console.print("At Nord Pool:", style="bold")
        print_curve_orders(report.standing_orders)
    for asset in report.assets:
        for note in asset.notes + ([] if asset.offer is None else asset.offer.warnings):
            console.print(f"{asset.id}: {note}")
    if report.next_cursor is not None:
        console.print(f"These are the first {len(report.assets)} assets; name another to see it.")
    console.print("Gain is against offering the forecast.")
    if any(asset.last_30_days.stand_in_price for asset in report.assets):
        console.print(STAND_IN_NOTE)
    console.print(report.credit)


def print_curve_orders(orders: Sequence[CurveOrder]) -> None:
    for each in orders:
        test = " (test)" if each.environment == "test" else ""
        volumes = ""
        if each.sells_mwh or each.buys_mwh:
            volumes = f", sells up to {each.sells_mwh:g} MWh, buys up to {each.buys_mwh:g}"
        state = each.state.replace("_", " ")
        typer.echo(
            f"{each.portfolio}{test} {each.area} {each.market}, gate {iso(each.gate_closes)}: {state}{volumes}"
        )
        for note in filter(None, (each.fault, each.caution, each.difference)):
            typer.echo(f"  {note}")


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
    return Table(*(Column(heading, overflow="fold") for heading in headings))


def _time(moment: datetime | None) -> str:
    return "none" if moment is None else f"{moment:%Y-%m-%d %H:%M}"


def _offer(asset: AssetStatus) -> str:
    offer = asset.offer
    if offer is None:
        return "none yet"
    what = f"{offer.offer_mwh:,.2f} MWh" if offer.status == "offered" else offer.status.replace("_", " ")
    return f"{what} for {_time(offer.delivery_start)}" + (f" ({offer.delivery})" if offer.delivery else "")


def _order_and_position(asset: AssetStatus) -> str:
    order = "no order yet" if asset.next_order_mwh is None else f"order {asset.next_order_mwh:+,.2f} MWh"
    lines = [order] if asset.next_market else []
    if (ahead := asset.position) is not None:
        forecast = "no forecast" if ahead.forecast_mwh is None else f"forecast {ahead.forecast_mwh:,.2f}"
        lines += [f"position {ahead.position_mwh:,.2f}", forecast]
    return "\n".join(lines) or "no position"


def _gain(money: Money) -> str:
    if money.periods == 0:
        return "nothing settled in them"
    unconfirmed = f", {money.unconfirmed_periods} unconfirmed" if money.unconfirmed_periods else ""
    stand_in = ", at a stand-in price" if money.stand_in_price else ""
    return f"{money.gain_eur:+,.0f} EUR in {money.periods} periods{unconfirmed}{stand_in}"


def _age(minutes: float) -> str:
    if minutes < 120:
        return f"{minutes:.0f} min"
    return f"{minutes / 60:.0f} h" if minutes < 48 * 60 else f"{minutes / (24 * 60):,.0f} days"


def print_assets(found: Sequence[Asset]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not found:
        console.print("There are none.")
        return
    table = _table("Asset", "MW", "Area", "Period", "Gate", "Strategy", "Offers")
    table.box, table.pad_edge = None, False
    for asset in found:
        config = stored_config(asset.config)
        table.add_row(
            asset.id,
            f"{config.capacity_mw:g}",
            config.area,
            f"{config.period_minutes} min",
            _gate(config),
            label_of(config.strategy),
            _offers(asset, config),
        )
    console.print(table)


def print_changes(before: AssetConfig, after: AssetConfig) -> None:
    lines = [
        f"{name}: {json.dumps(change['from'])} -> {json.dumps(change['to'])}"
        for name, change in changes_between(before, after).items()
    ] or ["Nothing differs."]
    known = _cautions(before)
    lines += [caution for caution in _cautions(after) if caution not in known]
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print("\n".join(lines))


def _cautions(config: AssetConfig) -> list[str]:
    """Warn of risky settings that a new asset lacks by default, but that a change of one field can leave."""
    cautions = {
        "Its offers may lie any distance from the forecast; max_deviation_pct=10 limits that.": (
            config.autonomous and config.max_deviation_pct is None
        ),
        "Its offers are not sent to the webhook; send_offers=true sends them.": (
            config.autonomous and not config.on_paper and not config.send_offers and config.uses_webhook
        ),
        "Its paper offers are sent to the webhook; send_offers=false stops that.": (
            config.on_paper and config.send_offers
        ),
    }
    return [caution for caution, holds in cautions.items() if holds]


def _gate(config: AssetConfig) -> str:
    minutes = "none" if config.gate_minutes is None else f"{config.gate_minutes} min"
    if not config.markets:
        return "day-ahead" if config.gate == "day_ahead" else minutes
    shows_minutes = config.gate_rule is None or "continuous" in config.markets
    return ", ".join(config.markets) + f" ({minutes})" * shows_minutes


def _offers(asset: Asset, config: AssetConfig) -> str:
    marks = {
        "autonomous" if config.autonomous else "on request": True,
        "on paper": config.on_paper,
        "sent": config.send_offers,
        "paused": asset.paused,
    }
    return ", ".join(mark for mark, holds in marks.items() if holds)
