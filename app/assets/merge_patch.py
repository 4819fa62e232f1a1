"""Changing some fields of a configuration, as JSON Merge Patch (RFC 7396) does."""

import hashlib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from app.assets.asset_config import AssetConfig, FalseIsNone
from windbid.fields import refusal


def merged(target: object, patch: object) -> Any:  # noqa: ANN401 - any JSON
    """Apply a merge patch: objects merge, null removes, and anything else replaces.

    >>> merged({"a": {"b": 1, "c": 2}, "d": [1, 2]}, {"a": {"b": None, "e": 3}, "d": [4]})
    {'a': {'c': 2, 'e': 3}, 'd': [4]}
    """
    if not isinstance(patch, Mapping):
        return patch
    before = target if isinstance(target, Mapping) else {}
    after = {**before, **{name: merged(before.get(name), value) for name, value in patch.items()}}
    return {name: value for name, value in after.items() if name not in patch or value is not None}


def patched(config: AssetConfig | None, patch: Mapping[str, Any]) -> AssetConfig:
    """Change the given fields and no other. Null is itself where a field can be null, and else its default."""
    before = {} if config is None else config.model_dump(mode="json")
    strategy, kind = patch.get("strategy"), config and config.strategy.name
    if kind and isinstance(strategy, Mapping) and strategy.get("name", kind) != kind:
        del before["strategy"]  # its settings mean nothing to another kind
    nulls = {name: None for name, value in patch.items() if value is None and not _resets(name)}
    try:
        return AssetConfig.model_validate(merged(before, patch) | nulls)
    except ValidationError as invalid:
        raise refusal(invalid.errors()) from None


def _resets(name: str) -> bool:
    """Tell whether null stands for the field's default. A misspelt name is kept, so that it is refused."""
    field = AssetConfig.model_fields.get(name)
    return field is not None and FalseIsNone not in field.metadata


def version_of(config: AssetConfig) -> str:
    """Return a mark that changes with the configuration, and not with what the asset learns."""
    return hashlib.sha256(config.model_dump_json().encode()).hexdigest()[:32]
