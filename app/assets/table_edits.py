"""Applying the edit of an `[assets.ID]` table to an asset that may have been changed in other ways since.

It is a three-way merge of the table as it was last applied, the table now, and the asset.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ValidationError

from app.assets.asset_config import MAX_OUTAGES, AssetConfig, Outage, label_of
from app.assets.outage_list import content_of, in_words, listed, outages_of
from windbid.errors import ConflictError

Fields = dict[str, Any]
MERGED_BY_ITEM = {"strategy", "shadows", "outages"}
_ABSENT = object()


class Edited(NamedTuple):
    """`warnings` name each change from outside the table that the edit undoes, or that overrules the table."""

    config: AssetConfig
    warnings: list[str]


class _Table(NamedTuple):
    """`values` has the defaults filled in, and `written` only what the file says."""

    values: Fields
    written: Fields

    @classmethod
    def of(cls, settings: BaseModel) -> Self:
        return cls(settings.model_dump(mode="json"), settings.model_dump(mode="json", exclude_unset=True))

    def inner(self, key: str) -> "_Table":
        return _Table(self.values[key], self.written.get(key, {}))


def as_written(table: AssetConfig) -> str:
    return table.model_dump_json(exclude_unset=True)


def edited(asset: AssetConfig, applied: str | None, table: AssetConfig) -> Edited:
    """Change in the asset what differs between the table that was `applied` last, if any, and this one."""
    former = AssetConfig(capacity_mw=table.capacity_mw)
    former = former if applied is None else AssetConfig.model_validate_json(applied)
    old = _Table(former.model_dump(mode="json"), json.loads(applied or "{}"))
    new, warnings = _Table.of(table), list[str]()
    present = asset.model_dump(mode="json", exclude=MERGED_BY_ITEM)
    fields = dict(present)
    for name, value in present.items():
        if name in new.written:
            fields[name] = _merged(name, value, old, new, warnings)
        elif old.values[name] != new.values[name] and (value == old.values[name] or _was_chosen(name, old)):
            del fields[name]  # back to its default, which may follow from other fields
            if value not in (old.values[name], new.values[name]):
                warnings.append(f"{name} was {json.dumps(value)}, and goes back to its default.")
    is_named_anew = "strategy" in new.written and "strategy" not in old.written
    fields |= _strategies(asset, former, table, warnings, is_named_anew=is_named_anew)
    config = _fitted(fields, new, warnings)
    outages = _outages(asset, former, table, warnings)
    return Edited(AssetConfig.model_validate(config.model_dump() | {"outages": outages}), warnings)


def _was_chosen(name: str, table: _Table) -> bool:
    """Tell whether the table gave a field other than its default. Releases to 0.2.0 stored some defaults too."""
    others = {key: each for key, each in table.written.items() if key != name}
    with suppress(ValidationError):
        without = AssetConfig.model_validate(others)
        return bool(without.model_dump(mode="json")[name] != table.values[name])
    return True


def _merged(
    key: str, value: object, old: _Table, new: _Table, warnings: list[str], within: str = ""
) -> object:
    """Return what one key becomes. Inner tables are merged key by key."""
    before, after = old.values.get(key, _ABSENT), new.values.get(key, _ABSENT)
    if isinstance(value, dict) and isinstance(before, dict) and isinstance(after, dict):
        return _merged_keys(value, old.inner(key), new.inner(key), warnings, f"{within}{key}.")
    if before == after and (key in old.written or key not in new.written):
        return value
    if value not in (before, after, _ABSENT):
        becomes = "removes it" if after is _ABSENT else f"makes it {json.dumps(after)}"
        warnings.append(f"{within}{key} was {json.dumps(value)}, and the table {becomes}.")
    return after


def _merged_keys(values: Fields, old: _Table, new: _Table, warnings: list[str], within: str) -> Fields:
    merged = {
        key: _merged(key, values.get(key, _ABSENT), old, new, warnings, within) for key in values | new.values
    }
    return {key: value for key, value in merged.items() if value is not _ABSENT}


def _strategies(
    asset: AssetConfig, former: AssetConfig, table: AssetConfig, warnings: list[str], *, is_named_anew: bool
) -> Fields:
    """Merge by label, so that an edit follows a strategy that was promoted or became a shadow."""
    old, new = ({label: _Table.of(each) for label, each in c.strategies.items()} for c in (former, table))
    kept = {label: each.model_dump(mode="json") for label, each in asset.strategies.items()}
    traded, former_traded, named = (label_of(each.strategy) for each in (asset, former, table))
    if is_named_anew or named != former_traded:
        if traded not in {former_traded, named}:
            warnings.append(f"strategy was {traded}, and the table makes it {named}.")
        traded = named
        kept.setdefault(named, new[named].values)
    for label in sorted(old.keys() - new.keys()):
        if label == traded:
            warnings.append(f"{label} has left the table, but stays, since it was made the traded strategy.")
        elif (dropped := kept.pop(label, old[label].values)) != old[label].values:
            warnings.append(f"{label} was {json.dumps(dropped)}, and the table removes it.")
    for label, after in new.items():
        if (settings := _settings(label, kept.get(label), old.get(label), after, warnings)) is not None:
            kept[label] = settings
    is_in_order = list(asset.strategies) == list(old) and kept.keys() == new.keys()
    shadows = [kept[label] for label in (new if is_in_order else kept) if label != traded]
    return {"strategy": kept[traded], "shadows": shadows}


def _settings(
    label: str, present: Fields | None, before: _Table | None, after: _Table, warnings: list[str]
) -> Fields | None:
    """Return what becomes of a strategy that the table lists. None: it was removed, and stays so."""
    if before and present and before.values["name"] == after.values["name"] == present["name"]:
        return _merged_keys(present, before, after, warnings, f"{label}.")
    if before is not None and before.values == after.values:
        return present
    if present is None and before is not None:
        warnings.append(f"{label} had been removed, and its edit brings it back as a shadow.")
    elif present not in (None, after.values, before and before.values):
        warnings.append(f"{label} was {json.dumps(present)}, and the table replaces it.")
    return after.values


def _outages(
    asset: AssetConfig, former: AssetConfig, table: AssetConfig, warnings: list[str]
) -> list[Outage]:
    if former.outages == table.outages:
        return asset.outages
    old, new, kept = outages_of(former), outages_of(table), outages_of(asset)
    for outage_id in old | new:
        before, after, present = (_content(each, outage_id) for each in (old, new, kept))
        if before == after:
            continue
        if present not in {None, before, after}:
            verb = "removes" if after is None else "replaces"
            warnings.append(f"An outage was {in_words(kept[outage_id])}, and the table {verb} it.")
        if after is None:
            kept.pop(outage_id, None)
        else:
            kept[outage_id] = new[outage_id]
    if len(kept) > MAX_OUTAGES:
        raise ConflictError(
            f"With those entered in other ways there are over {MAX_OUTAGES:,}; remove some that are over",
            "outages",
        )
    return listed(kept)


def _content(outages: Mapping[str, Outage], outage_id: str) -> str | None:
    return content_of(outages[outage_id]) if outage_id in outages else None


def _fitted(fields: Fields, table: _Table, warnings: list[str]) -> AssetConfig:
    """Give the table's values to the fewest fields that cannot go with its edit. The table alone is valid."""
    differing = [name for name, value in fields.items() if value != table.values[name]]
    for count in range(len(differing) + 1):
        for names in combinations(differing, count):
            with suppress(ValidationError):
                config = AssetConfig.model_validate(fields | {name: table.values[name] for name in names})
                warnings += [
                    f"{name} was {json.dumps(fields[name])}, which cannot go with the table's edit. "
                    f"It is now {json.dumps(table.values[name])}."
                    for name in names
                ]
                return config
    return AssetConfig.model_validate(table.values)
