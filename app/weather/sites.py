"""The assets that have coordinates."""

from typing import NamedTuple

from sqlalchemy import Connection

from app.assets import fleet
from windbid.market.weather import Place


class Site(NamedTuple):
    asset: str
    place: Place
    capacity_mw: float
    on_paper: bool


def sites(connection: Connection) -> list[Site]:
    return sorted(
        Site(
            member.id,
            Place.at(config["latitude"], config["longitude"]),
            config["capacity_mw"],
            config["production"] == "area",
        )
        for member in fleet.members(connection)
        if (config := member.config).get("latitude") is not None
    )
