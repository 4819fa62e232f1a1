"""Nord Pool's old yearly files of regulating prices, with an Up and a Down column under each area."""

import re
from pathlib import PurePath

from windbid.files.layouts.base import DANISH_TIME, HeaderCandidate, KnownLayout

NAME = "Nord Pool file of regulating prices"
FOR_BACKTESTS = (
    f"this {NAME} is not stored. Give it to `windbid backtest` with --area, beside the farm's files"
)
_AREA = r"[a-z]{2,3}\d?"


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    hours = top.find(r"(unnamed_\w+_)?hours?")
    up, down = (top.find(rf"{_AREA}_{side}(_price)?|{side}_{_AREA}") for side in ("up", "down"))
    # The files of regulating volumes and bids have the same headings.
    about = (
        top.title if "regulating" in top.title.lower() else f"{top.title} {PurePath(top.file_name).name}"
    ).lower()
    if not (hours and up and down and "price" in about):
        return None
    return KnownLayout(
        NAME,
        {"time": hours, "up_price": top.of_area(up), "down_price": top.of_area(down)},
        timezone=DANISH_TIME,
        currency=" ".join(re.findall(r"(?<![a-z])(?:dkk|sek|nok)(?![a-z])", about)).upper(),
        date_mark="-",
    )
