"""eSett's open data on the Nordic imbalance settlement. eSett buys a surplus, and sells to cover a shortfall."""

from windbid.files.layouts.base import HeaderCandidate, KnownLayout


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    time = top.find("date_time_utc") or top.find("date_time_[ce]et_[ce]est")
    area = top.find("mba")
    if not (time and area):
        return None
    prices = {
        "down_price": top.find(r"(production_)?imbalance_purchase_price.*"),
        "up_price": top.find(r"(production_)?imbalance_sales?_price.*"),
        "imbalance_price": top.find(r"imbalance_price_[a-z]{3}_mwh"),
    }
    return KnownLayout(
        "eSett export",
        {"time": time, **prices},
        likely={"production_mwh": top.find(r"wind.*")},
        series=area,
        decimal_mark=",",
        rows=top.rows_of_area(area) if any(prices.values()) else None,
    )
