"""The first schema."""

from uuid import uuid4

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TIME = sa.DateTime(timezone=True)
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "actions",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("asset", sa.Text()),
        sa.Column("reason", sa.Text()),
        sa.Column("details", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("actions_by_asset", "actions", ["asset", "id"])
    op.create_table(
        "alerts",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("started_at", TIME, nullable=False),
        sa.Column("cleared_at", TIME),
        sa.Column("asset", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(
        "alerts_active",
        "alerts",
        ["kind", "subject"],
        sqlite_where=sa.text("cleared_at IS NULL"),
        postgresql_where=sa.text("cleared_at IS NULL"),
    )
    op.create_table(
        "api_keys",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("can_write", sa.Boolean(), nullable=False),
        sa.Column("assets", sa.Text()),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("revoked_at", TIME),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "assets",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("config", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("model_version", sa.Integer(), nullable=False),
        sa.Column("cycle_number", sa.Integer(), nullable=False),
        sa.Column("paused", sa.Boolean(), nullable=False),
        sa.Column("scheduled", sa.Boolean(), nullable=False),
        sa.Column("has_uploads", sa.Boolean(), nullable=False),
        sa.Column("cold", sa.Text()),
        sa.Column("loss_stops", sa.Text()),
        sa.Column("last_prices", sa.Text()),
        sa.Column("booked_from", TIME),
        sa.Column("booked_until", TIME),
        sa.Column("last_priced", TIME),
        sa.Column("cycled_at", TIME),
        sa.Column("failed_at", TIME),
        sa.Column("market_seen_id", sa.BigInteger()),
        sa.Column("declared", sa.Text()),
        sa.Column("cycle_error", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "farm_values",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("quantity", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("energy_mwh", sa.Double(), nullable=False),
        sa.Column("received_at_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("farm_values_by_start", "farm_values", ["asset", "start_s"])
    op.create_table(
        "feeds",
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("covered_from", TIME),
        sa.Column("attempted_at", TIME),
        sa.Column("succeeded_at", TIME),
        sa.Column("blocked_until", TIME),
        sa.Column("newest_start", TIME),
        sa.Column("error", sa.Text()),
        sa.PrimaryKeyConstraint("dataset"),
    )
    op.create_table(
        "fetched_spans",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("first_s", sa.BigInteger(), nullable=False),
        sa.Column("end_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "market_values",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("quantity", sa.Text(), nullable=False),
        sa.Column("area", sa.Text(), nullable=False),
        sa.Column("start_s", sa.BigInteger(), nullable=False),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("known_at_s", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("market_values_by_start", "market_values", ["quantity", "area", "start_s"])
    op.create_table(
        "outbox",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("deadline", TIME, nullable=False),
        sa.Column("next_attempt_at", TIME, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("delivered_at", TIME),
        sa.Column("asset", sa.Text()),
        sa.Column("error", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("outbox_by_state", "outbox", ["state", "deadline"])
    op.create_table(
        "periods",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("delivery_start", TIME, nullable=False),
        sa.Column("offered_at", TIME, nullable=False),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("offer_number", sa.Integer(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("model_version", sa.Integer(), nullable=False),
        sa.Column("corrections", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("rule", sa.Text(), nullable=False),
        sa.Column("capacity_mwh", sa.Double(), nullable=False),
        sa.Column("fee_eur_per_mwh", sa.Double(), nullable=False),
        sa.Column("offer_mwh", sa.Double(), nullable=False),
        sa.Column("curtailed", sa.Boolean(), nullable=False),
        sa.Column("in_outage", sa.Boolean(), nullable=False),
        sa.Column("awaits_market", sa.Boolean(), nullable=False),
        sa.Column("confirmed", sa.Boolean()),
        sa.Column("market_area", sa.Text()),
        sa.Column("paper_technology", sa.Text()),
        sa.Column("message_id", sa.Text()),
        sa.Column("forecast_mwh", sa.Double()),
        sa.Column("production_mwh", sa.Double()),
        sa.Column("deviation_cost_eur", sa.Double()),
        sa.Column("forecast_cost_eur", sa.Double()),
        sa.Column("revenue_eur", sa.Double()),
        sa.Column("production_at", TIME),
        sa.Column("prices_at", TIME),
        sa.Column("settled_at", TIME),
        sa.Column("settled_version", sa.Integer()),
        sa.Column("learned_revision", sa.Integer()),
        sa.Column("warnings", sa.Text(), nullable=False),
        sa.Column("request", sa.Text()),
        sa.Column("given_prices", sa.Text()),
        sa.Column("lesson", sa.Text()),
        sa.Column("intervals", sa.Text()),
        sa.Column("basis", sa.Text()),
        sa.PrimaryKeyConstraint("asset", "delivery_start"),
    )
    op.create_index(
        "periods_awaiting_market",
        "periods",
        ["asset", "delivery_start"],
        sqlite_where=sa.text("awaits_market"),
        postgresql_where=sa.text("awaits_market"),
    )
    op.create_index(
        "periods_missed",
        "periods",
        ["delivery_start"],
        sqlite_where=sa.text("status IN ('missed', 'no_data')"),
        postgresql_where=sa.text("status IN ('missed', 'no_data')"),
    )
    op.create_index(
        "periods_with_given_prices",
        "periods",
        ["asset", "delivery_start"],
        sqlite_where=sa.text("given_prices IS NOT NULL"),
        postgresql_where=sa.text("given_prices IS NOT NULL"),
    )
    op.create_table(
        "revisions",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("model_version", sa.Integer(), nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("config", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("restored_to", TIME),
        sa.Column("warmed", sa.Text()),
        sa.PrimaryKeyConstraint("asset", "number"),
    )
    op.create_table(
        "service",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("paused", sa.Boolean(), nullable=False),
        sa.Column("has_webhook", sa.Boolean(), nullable=False),
        sa.Column("cycle_number", sa.Integer(), nullable=False),
        sa.Column("cycle_started_at", TIME),
        sa.Column("cycle_finished_at", TIME),
        sa.Column("pulling_until", TIME),
        sa.Column("market_epoch", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "superseded",
        sa.Column("id", SERIAL, nullable=False),
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("delivery_start", TIME, nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("period", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("superseded_by_period", "superseded", ["asset", "delivery_start"])
    op.create_table(
        "totals",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("grain", sa.Text(), nullable=False),
        sa.Column("strategy", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("periods", sa.Integer(), nullable=False),
        sa.Column("unsold_periods", sa.Integer(), nullable=False),
        sa.Column("unconfirmed_periods", sa.Integer(), nullable=False),
        sa.Column("unpriced_periods", sa.Integer(), nullable=False),
        sa.Column("production_mwh", sa.Double(), nullable=False),
        sa.Column("offer_mwh", sa.Double(), nullable=False),
        sa.Column("forecast_mwh", sa.Double(), nullable=False),
        sa.Column("imbalance_mwh", sa.Double(), nullable=False),
        sa.Column("revenue_eur", sa.Double(), nullable=False),
        sa.Column("deviation_cost_eur", sa.Double(), nullable=False),
        sa.Column("forecast_cost_eur", sa.Double(), nullable=False),
        sa.Column("penalty_cost_eur", sa.Double(), nullable=False),
        sa.Column("forecast_penalty_cost_eur", sa.Double(), nullable=False),
        sa.Column("weights", sa.Text()),
        sa.PrimaryKeyConstraint("asset", "grain", "day", "strategy"),
    )
    columns = "id, paused, has_webhook, cycle_number, market_epoch"
    first_row = f"INSERT INTO service ({columns}) VALUES (1, false, false, 0, :epoch)"  # noqa: S608 - fixed text
    op.execute(sa.text(first_row).bindparams(epoch=uuid4().hex))
