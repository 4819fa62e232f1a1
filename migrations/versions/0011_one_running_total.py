"""One running total, with paper in its key, in place of `totals` and `accounts`.

Stored figures are carried over. The ledger gives only what was never stored: a day's share of the statement,
and the two parts of a day or month that holds both paper and real money.
The arithmetic is written out here, since a migration must not change when the application does.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import orjson
import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

Span = tuple[str, date]  # the grain, and the first day
Figures = dict[str, Any]
LastUpdates = dict[Span, dict[bool, tuple[int, int]]]  # the model's revision and version, by whether on paper

DENMARK = ZoneInfo("Europe/Copenhagen")
TRADED = "traded"
KEY = ("asset", "grain", "day", "strategy", "paper")
COUNTS = (
    "periods",
    "unsold_periods",
    "unconfirmed_periods",
    "unpriced_periods",
    "day_ahead_periods",
    "corrections",
)
ENERGIES = ("production_mwh", "offer_mwh", "forecast_mwh", "imbalance_mwh", "unconfirmed_mwh")
COSTS = ("deviation_cost_eur", "forecast_cost_eur", "penalty_cost_eur", "forecast_penalty_cost_eur")
MONEY = ("revenue_eur", "corrections_eur", "unconfirmed_revenue_eur", "sales_eur", "fees_eur")
ZERO: Figures = dict.fromkeys((*COUNTS, *ENERGIES, *COSTS, *MONEY), 0) | {"weights": None}

TOTALS = sa.text("SELECT * FROM totals WHERE asset = :asset").columns(day=sa.Date)
ACCOUNTS = sa.text(
    "SELECT *, sold_mwh AS offer_mwh FROM accounts WHERE asset = :asset AND periods > 0"
).columns(month=sa.Date, paper=sa.Boolean)
SETTLED = sa.text("SELECT * FROM periods WHERE asset = :asset AND intervals IS NOT NULL").columns(
    delivery_start=sa.DateTime(timezone=True), confirmed=sa.Boolean
)
VOIDED = sa.text("SELECT period FROM superseded WHERE asset = :asset AND cause = 'voided'")


def upgrade() -> None:
    joined = op.create_table(
        "joined_totals",
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("asset", "grain", "strategy")),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("paper", sa.Boolean(), nullable=False),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in COUNTS),
        *(sa.Column(name, sa.Double(), nullable=False) for name in (*ENERGIES, *COSTS, *MONEY)),
        sa.Column("weights", sa.Text()),
        sa.PrimaryKeyConstraint(*KEY, name="totals_key"),
    )
    connection = op.get_bind()
    for asset in connection.scalars(sa.text("SELECT DISTINCT asset FROM totals")).all():
        connection.execute(joined.insert(), _joined_rows(connection, asset))
    op.drop_table("totals")
    op.drop_table("accounts")
    op.rename_table("joined_totals", "totals")


def _joined_rows(connection: sa.Connection, asset: str) -> list[Figures]:
    rows: dict[tuple[str, date, str, bool], Figures] = defaultdict(ZERO.copy)
    last_updates: LastUpdates = defaultdict(dict)

    for saved in connection.scalars(VOIDED, {"asset": asset}).all():
        voided = orjson.loads(saved)
        _note_kind(last_updates, voided, datetime.fromisoformat(voided["delivery_start"]))
    accounts = connection.execute(ACCOUNTS, {"asset": asset}).mappings().all()
    has_both_kinds = len({account["paper"] for account in accounts}) > 1
    for settled in connection.execute(SETTLED, {"asset": asset}, execution_options={"yield_per": 1000}):
        period = settled._asdict()
        amounts = list(_amounts(period, with_strategies=has_both_kinds))
        for span in _note_kind(last_updates, period, period["delivery_start"]):
            for strategy, figures in amounts:
                row = rows[*span, strategy, period["paper_technology"] is not None]
                for name, amount in figures.items():
                    row[name] += amount

    for total in connection.execute(TOTALS, {"asset": asset}).mappings():
        span = (total["grain"], total["day"])
        kinds = last_updates[span] or {True: (0, 0)}  # only a period on paper is ever unsettled again
        key = (*span, total["strategy"], max(kinds, key=kinds.__getitem__))
        if len(kinds) == 1:
            rows[key] |= {name: total[name] for name in ZERO if name in total}
        elif total["weights"] is not None:
            rows[key]["weights"] = total["weights"]
    for account in accounts:
        key = ("month", account["month"], TRADED, account["paper"])
        rows[key] |= {name: account[name] for name in ZERO if name in account}
    return [dict(zip(KEY, (asset, *key), strict=True)) | figures for key, figures in rows.items()]


def _note_kind(last_updates: LastUpdates, period: Figures, start: datetime) -> list[Span]:
    """Note that the period's day and month hold its kind of money, and return those two."""
    day = start.replace(tzinfo=start.tzinfo or UTC).astimezone(DENMARK).date()
    paper, spans = period["paper_technology"] is not None, [("day", day), ("month", day.replace(day=1))]
    update = (period["learned_revision"] or 0, period["settled_version"] or 0)
    for span in spans:
        last_updates[span][paper] = max(update, last_updates[span].get(paper, update))
    return spans


def _amounts(period: Figures, *, with_strategies: bool) -> Iterator[tuple[str, Figures]]:
    """Yield what a settled period adds as it was traded, and under each strategy."""
    intervals = [_traded(period["traded_price"], *each) for each in orjson.loads(period["intervals"])]
    basis: Figures = orjson.loads(period["basis"]) if period["basis"] else {}
    count, fee = len(intervals), period["fee_eur_per_mwh"]
    produced, forward, surplus, shortfall = zip(*intervals, strict=True)
    production_mwh, is_priced = sum(produced), None not in forward
    prices = (period["auction_price"], period["limit_price"])
    cleared = int(None in prices or prices[0] >= prices[1])  # the auction takes all of an offer, or nothing

    def cost_eur(offer_mwh: float) -> float:
        gaps = zip((mwh - offer_mwh / count for mwh in produced), surplus, shortfall, strict=True)
        return float(sum(((over if gap > 0 else under) + fee) * abs(gap) for gap, over, under in gaps))

    def penalty_eur(offer_mwh: float) -> float:
        rates = surplus if production_mwh > offer_mwh else shortfall
        return float(max(sum(rates) / count, 0.0) * abs(production_mwh - offer_mwh))

    def offering(offer_mwh: float) -> Figures:
        deviation_eur = cost_eur(offer_mwh)
        return common | {
            "offer_mwh": offer_mwh,
            "imbalance_mwh": abs(production_mwh - offer_mwh),
            "revenue_eur": sum(mwh * price for mwh, price, *_ in intervals) - deviation_eur
            if is_priced
            else 0.0,
            "deviation_cost_eur": deviation_eur,
            "penalty_cost_eur": penalty_eur(offer_mwh),
        }

    forecast_mwh = cleared * (basis["baseline_mwh"] if basis else period["offer_mwh"])
    common = {
        "periods": 1,
        "unpriced_periods": not is_priced,
        "production_mwh": production_mwh,
        "forecast_mwh": forecast_mwh,
        "forecast_cost_eur": cost_eur(forecast_mwh),
        "forecast_penalty_cost_eur": penalty_eur(forecast_mwh),
    }
    sold_mwh = period["offer_mwh"] if period["sold_mwh"] is None else period["sold_mwh"]
    traded, is_unconfirmed, share_mwh = offering(sold_mwh), period["confirmed"] is False, sold_mwh / count
    traded |= {
        "unsold_periods": sold_mwh == 0
        and (period["status"] != "offered" or cleared * period["offer_mwh"] != 0),
        "unconfirmed_periods": is_unconfirmed,
        "day_ahead_periods": period["given_prices"] is None and period["traded_price"] is None,
        "corrections": period["corrections"],
        "corrections_eur": period["corrections_eur"] or 0.0,
        "unconfirmed_mwh": sold_mwh * is_unconfirmed,
        "unconfirmed_revenue_eur": traded["revenue_eur"] * is_unconfirmed,
        "sales_eur": share_mwh * sum(forward) if is_priced else 0.0,
        "fees_eur": fee * sum(abs(mwh - share_mwh) for mwh in produced) if is_priced else 0.0,
    }
    yield TRADED, traded
    if with_strategies:
        for label, offer_mwh in basis.get("candidates_mwh", {}).items():
            yield label, offering(cleared * offer_mwh)


def _traded(
    price: float | None, mwh: float | None, forward: float | None, surplus: float, shortfall: float
) -> tuple[Any, ...]:
    """Return an interval's production and prices, with a traded price in place of the forward one."""
    if price is None or forward is None:
        return mwh or 0.0, forward, surplus, shortfall
    return mwh or 0.0, price, surplus + (price - forward), shortfall - (price - forward)
