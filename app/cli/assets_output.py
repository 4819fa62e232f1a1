"""Assets, and changes to them, in a terminal."""

import json
from collections.abc import Sequence

from rich.console import Console
from rich.table import Column, Table

from app.assets.asset_config import AssetConfig, label_of, stored_config
from app.assets.asset_rows import Asset
from app.controls.asset_changes import changes_between


def print_assets(found: Sequence[Asset]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not found:
        console.print("There are none.")
        return
    headings = ("Asset", "MW", "Area", "Period", "Gate", "Strategy", "Offers")
    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None, pad_edge=False)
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
            config.autonomous and not config.on_paper and not config.send_offers
        ),
        "Its paper offers are sent to the webhook; send_offers=false stops that.": (
            config.on_paper and config.send_offers
        ),
    }
    return [caution for caution, holds in cautions.items() if holds]


def _gate(config: AssetConfig) -> str:
    if config.gate == "day_ahead":
        return "day-ahead"
    return "none" if config.gate_minutes is None else f"{config.gate_minutes} min"


def _offers(asset: Asset, config: AssetConfig) -> str:
    marks = {
        "autonomous" if config.autonomous else "on request": True,
        "on paper": config.on_paper,
        "sent": config.send_offers,
        "paused": asset.paused,
    }
    return ", ".join(mark for mark, holds in marks.items() if holds)
