"""Greenbyte's SCADA export, whose time zone is in the comments above the header."""

import re
from zoneinfo import available_timezones

from windbid.files.layouts.base import HeaderCandidate, KnownLayout


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    time = top.find("date_and_time")
    if not time or "greenbyte" not in top.title.lower():
        return None
    zone = re.search(r"(?im)time zone: *(\S+) *$", top.title)
    return KnownLayout(
        "Greenbyte export",
        {"time": time, "production_mwh": top.find("power_kw")},
        timezone=zone[1] if zone and zone[1] in available_timezones() else None,
    )
