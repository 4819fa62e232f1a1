"""An asset's list of outages: the id of each, and how two lists differ."""

import hashlib
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from itertools import count

from app.assets.asset_config import AssetConfig, Outage
from windbid.market.periods import iso

Outages = dict[str, Outage]


def outages_of(config: AssetConfig) -> Outages:
    """Return the outages by id. One that was given no id has the one that follows from its content."""
    found: Outages = {}
    taken = {outage.id for outage in config.outages}
    for outage in config.outages:
        outage_id = outage.id if outage.id and outage.id not in found else free_id(outage, taken)
        found[outage_id] = outage
        taken.add(outage_id)
    return found


def listed(outages: Mapping[str, Outage]) -> list[Outage]:
    """Return the list to store. It has an id only where that no longer follows from the content."""
    return [
        outage.model_copy(update={"id": None if outage_id == free_id(outage, ()) else outage_id})
        for outage_id, outage in outages.items()
    ]


def content_of(outage: Outage) -> str:
    return f"{outage.start.isoformat()} {outage.end.isoformat()} {outage.available_mw}"


def free_id(outage: Outage, taken: Container[str | None]) -> str:
    ids = (hashlib.sha256(f"{content_of(outage)} {tries}".encode()).hexdigest()[:12] for tries in count())
    return next(each for each in ids if each not in taken)


def only_in(outages: Sequence[Outage], others: Sequence[Outage]) -> list[Outage]:
    """Return the outages that the other list lacks. One that is listed twice counts twice."""
    unmatched, found = Counter((other.id, content_of(other)) for other in others), []
    for outage in outages:
        unmatched[key := (outage.id, content_of(outage))] -= 1
        if unmatched[key] < 0:
            found.append(outage)
    return found


def in_words(outage: Outage) -> str:
    return f"{iso(outage.start)} to {iso(outage.end)} ({outage.available_mw:g} MW available)"
