"""Issuing, revoking and recognising API keys."""

import hashlib
import hmac
import secrets
from collections.abc import Sequence

from app.assets import asset_rows
from app.controls import key_rows
from app.controls.actor import RESERVED_ACTORS, Actor, record
from app.controls.key_rows import ApiKey
from app.ledger.service import UnitOfWork
from windbid.errors import ConflictError, NotFoundError
from windbid.history import coordination

KEY_CACHE_S = 1.0  # a running service sees a new or revoked key within this time


def digest(secret: bytes) -> str:
    """Hash a key. Issued keys are 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret).hexdigest()


def recognise(secret: bytes, keys: Sequence[ApiKey]) -> ApiKey | None:
    """Find the unrevoked API key that matches a caller's secret, in constant time."""
    given = digest(secret)
    matches = [key for key in keys if hmac.compare_digest(key.digest, given)]
    return next((key for key in matches if key.revoked_at is None), None)


def issue(desk: UnitOfWork, name: str, asset_ids: list[str] | None, by: Actor, *, can_write: bool) -> str:
    """Create an API key and return its secret, which cannot be shown again."""
    coordination.lock(desk.connection)
    if name in RESERVED_ACTORS or any(key.name == name for key in key_rows.read(desk.connection)):
        raise ConflictError(
            f"The name {name!r} is taken; in the action record a name stands for one key", "name"
        )
    for asset_id in asset_ids or ():
        asset_rows.get(desk.connection, asset_id)
    secret = f"wb_{secrets.token_urlsafe(32)}"
    key_rows.add(desk.connection, ApiKey(name, digest(secret.encode()), can_write, asset_ids, desk.now))
    record(desk, by, "issue_key", None, name=name, can_write=can_write)
    return secret


def revoke(desk: UnitOfWork, name: str, by: Actor) -> None:
    key = next((key for key in key_rows.read(desk.connection) if key.name == name), None)
    if key is None:
        raise NotFoundError(f"There is no key named {name!r}", "name")
    if key.revoked_at is None:
        key_rows.revoke(desk.connection, name, desk.now)
        record(desk, by, "revoke_key", None, name=name)
