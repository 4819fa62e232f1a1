"""Keys and values as TOML writes them on one line."""

import json
import re


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: object) -> str:
    """Write a value. TOML has no null, so a table leaves it out.

    >>> toml_value([{"name": "olnv", "anchor": (2, 3.5), "label": None}, True])
    '[{ name = "olnv", anchor = [2, 3.5] }, true]'
    """
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items() if item is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
