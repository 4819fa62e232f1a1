"""ENTSO-E's Transparency Platform. The old portal names the area in headings, and the new one in a column."""

from windbid.files.layouts.base import HeaderCandidate, KnownLayout

_ZONE = r"(_(utc|[cew]es?t|\d+))*"


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    time = top.find(rf"(mtu|isp|imbalance_settlement_period|balancing_time_unit){_ZONE}")
    if not time:
        return None
    area = top.find("area")
    imbalance = top.find(r"(generation_|positive_|negative_)?imbalance_price.*")
    prices = {
        "forward_price": top.find(r"day_ahead_price.*|price"),
        "down_price": [at for at in imbalance if "+" in top.headings[at] or "positive" in top.spelled[at]],
    }
    others = [at for at in imbalance if at not in prices["down_price"]]
    prices["up_price" if prices["down_price"] else "imbalance_price"] = others
    if named := [heading for heading in top.headings if "|" in heading]:
        has_area = any(map(top.names_area, named))
        prices = {name: top.of_area(found) or found for name, found in prices.items() if has_area}
    return KnownLayout(
        "ENTSO-E export",
        {"time": time, **prices},
        likely={
            "production_mwh": top.find(r"wind_\w+_actual_aggregated_mw|(actual|generation)_mw"),
            "forecast_mwh": top.find(r"generation_wind_\w+_day_ahead.*|day_ahead_mw"),
        },
        series=[*area, *top.find("production_type")],
        rows=top.rows_of_area(area) if any(prices.values()) else None,
        currency=" ".join(map(top.sample, top.find("currency"))),
        date_mark="/",
        ends_with_label=top.headings[-1].startswith("BZN|") and not top.sample(len(top.headings) - 1),
    )
