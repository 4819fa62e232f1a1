"""Checkpoints of an asset's configuration and model. With the ledger they give any past model.

A long list of outages is stored as `{"pieces": [...]}`. A piece is an outage, or the slice `[first, end]` of the
list in the checkpoint before.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

import orjson
from sqlalchemy import Connection, insert, select

from app.tables import revisions
from windbid.market.values import Area

Kind = Literal["created", "changed", "warm_up", "restored"]
MOST_OUTAGES_STORED_WHOLE = 10


class Revision(NamedTuple):
    asset: str
    number: int
    at: datetime
    kind: Kind
    config: str
    model: str
    model_version: int
    restored_to: datetime | None = None
    warmed: list[str] | None = None  # the strategies whose state a warm-up set


def add(
    connection: Connection, new: Sequence[Revision], configs_before: Mapping[str, str] | None = None
) -> None:
    """Store checkpoints, each asset's in order. `configs_before` has that of each asset's last stored one."""
    latest, rows = dict(configs_before or {}), []
    for revision in new:
        before = latest.get(revision.asset) if revision.number > 1 else None
        rows.append(revision._asdict() | {"config": _in_pieces(revision.config, before)})
        latest[revision.asset] = revision.config
    if rows:
        connection.execute(insert(revisions), rows)


def _in_pieces(config: str, before: str | None) -> str:
    fields = orjson.loads(config)
    if before is None or len(fields["outages"]) <= MOST_OUTAGES_STORED_WHOLE:
        return config
    earlier = orjson.loads(before)["outages"]
    places = {orjson.dumps(outage): place for place, outage in enumerate(earlier)}
    pieces: list[Any] = []
    for outage in fields["outages"]:
        run = pieces[-1] if pieces and isinstance(pieces[-1], list) else None
        if run is not None and earlier[run[1] : run[1] + 1] == [outage]:
            run[1] += 1
        elif (place := places.get(orjson.dumps(outage))) is not None:
            pieces.append([place, place + 1])
        else:
            pieces.append(outage)
    return orjson.dumps(fields | {"outages": {"pieces": pieces}}).decode()


def made_whole(stored: Iterable[Revision]) -> Iterator[Revision]:
    """Give an asset's stored checkpoints, from its first on, their whole lists of outages."""
    before = "{}"
    for revision in stored:
        before = _whole(revision.config, before)
        yield revision._replace(config=before)


def _whole(config: str, before: str) -> str:
    """Leave a damaged configuration as it is, for its reader to refuse by name."""
    if '{"pieces":' not in config:
        return config
    try:
        fields, earlier = orjson.loads(config), orjson.loads(before)["outages"]
        outages = [
            outage
            for piece in fields["outages"]["pieces"]
            for outage in (earlier[piece[0] : piece[1]] if isinstance(piece, list) else [piece])
        ]
    except (LookupError, TypeError, ValueError):
        return config
    return orjson.dumps(fields | {"outages": outages}).decode()


def changed_since(connection: Connection, since: datetime) -> Sequence[str]:
    """Return the ids of the assets whose configuration has been changed since a time."""
    c = revisions.c
    return connection.scalars(select(c.asset).distinct().where(c.kind == "changed", c.at >= since)).all()


def areas(connection: Connection, wanted: Collection[tuple[str, int]]) -> dict[tuple[str, int], Area]:
    """Map each pair of an asset and a revision's number to the price area that it had then."""
    if not wanted:
        return {}
    c, (assets, numbers) = revisions.c, zip(*wanted, strict=True)
    query = select(c.asset, c.number, c.config).where(c.asset.in_(set(assets)), c.number.in_(set(numbers)))
    return {(row[0], row[1]): orjson.loads(row[2])["area"] for row in connection.execute(query)}


def config_before(connection: Connection, asset: str, moment: datetime) -> dict[str, Any] | None:
    """Return an asset's configuration, as stored, just before `moment`. It is None if the asset was made later."""
    c = revisions.c
    query = select(c.config).where(c.asset == asset, c.at < moment).order_by(c.number.desc())
    config = connection.scalar(query.limit(1))
    return None if config is None else dict(orjson.loads(config))
