"""A download from Energinet's website, read as one area's prices. `downloads` reads one for the database."""

from windbid.files.layouts.base import HeaderCandidate, KnownLayout


def recognise(top: HeaderCandidate) -> KnownLayout | None:
    time, area = top.find("(hour|time)_?utc"), top.find("price_?area")
    prices = {
        "forward_price": top.find("(spot|day_?ahead)_?price_?eur"),
        "imbalance_price": top.find("imbalance_?price_?eur"),
    }
    if not (time and area and any(prices.values())):
        return None
    return KnownLayout(
        "Energinet download", {"time": time, **prices}, series=area, rows=top.rows_of_area(area)
    )
