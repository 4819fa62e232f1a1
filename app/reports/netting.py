"""Adding up periods of any lengths in one price area, with imbalances netted in each settlement interval."""

from collections import defaultdict
from dataclasses import dataclass, fields

from app.ledger.period import Period
from app.ledger.sales import Sale
from windbid.market.periods import epoch_s
from windbid.market.settlement import imbalance_cost_eur

Slot = tuple[int, int]  # its start and its length, in seconds


@dataclass(slots=True)
class NettedSums:
    """Integers count the ledger's periods, and the rest are amounts."""

    periods: int = 0
    settled_periods: int = 0
    priced_periods: int = 0
    read_periods: int = 0
    unconfirmed_periods: int = 0
    offer_mwh: float = 0.0
    sold_mwh: float = 0.0
    forecast_mwh: float = 0.0
    production_mwh: float = 0.0
    revenue_eur: float = 0.0
    gain_eur: float = 0.0
    surplus_mwh: float = 0.0
    shortfall_mwh: float = 0.0
    surplus_toll_eur: float = 0.0  # what would be saved if every surplus met a shortfall
    shortfall_toll_eur: float = 0.0
    netting_gain_eur: float = 0.0

    def add(self, other: "NettedSums", parts: int = 1) -> None:
        """Add one of `parts` equal shares of the other's amounts. A period counts whole in each."""
        for field in fields(self):
            theirs = getattr(other, field.name)
            setattr(
                self,
                field.name,
                getattr(self, field.name) + (theirs if field.type is int else theirs / parts),
            )

    def net(self) -> None:
        """Set one interval's surpluses against its shortfalls. Each asset is relieved in proportion."""
        if offset_mwh := min(self.surplus_mwh, self.shortfall_mwh):
            self.netting_gain_eur = offset_mwh * (
                self.surplus_toll_eur / self.surplus_mwh + self.shortfall_toll_eur / self.shortfall_mwh
            )


class NettingPool:
    """The periods that are settled together."""

    def __init__(self) -> None:
        self._by_period: dict[Slot, NettedSums] = defaultdict(NettedSums)
        self._by_interval: dict[Slot, NettedSums] = defaultdict(NettedSums)

    def add(self, period: Period, sale: Sale) -> None:
        start_s, length_s = epoch_s(period.delivery_start), period.minutes * 60
        tally = self._by_period[start_s, length_s]
        tally.periods += 1
        tally.read_periods += period.production_mwh is not None
        tally.unconfirmed_periods += sale.confirmed is False
        tally.offer_mwh += period.offer_mwh
        tally.sold_mwh += sale.sold_mwh
        tally.forecast_mwh += period.forecast_mwh or 0.0
        if (delivery := period.traded_delivery()) is None:
            tally.production_mwh += period.production_mwh or 0.0
            return
        tally.settled_periods += 1
        tally.priced_periods += period.revenue_eur is not None
        tally.gain_eur += (period.forecast_cost_eur or 0.0) - (period.deviation_cost_eur or 0.0)
        step_s, share_mwh = length_s // len(delivery.prices), sale.sold_mwh / len(delivery.prices)
        for number, (produced_mwh, prices) in enumerate(
            zip(delivery.production_mwh, delivery.prices, strict=True)
        ):
            tally, imbalance_mwh = (
                self._by_interval[start_s + number * step_s, step_s],
                produced_mwh - share_mwh,
            )
            tally.production_mwh += produced_mwh
            if prices.forward is None:  # it is in no revenue, so netting adds nothing to that
                toll_eur_per_mwh = 0.0
            else:
                cost_eur = imbalance_cost_eur(imbalance_mwh, prices, delivery.fee_eur_per_mwh)
                tally.revenue_eur += prices.forward * produced_mwh - cost_eur
                # Each side saves its fee, and half the gap between the prices of shortfall and of surplus.
                toll_eur_per_mwh = delivery.fee_eur_per_mwh + (prices.surplus + prices.shortfall) / 2
            if imbalance_mwh > 0:
                tally.surplus_mwh += imbalance_mwh
                tally.surplus_toll_eur += imbalance_mwh * toll_eur_per_mwh
            else:
                tally.shortfall_mwh -= imbalance_mwh
                tally.shortfall_toll_eur -= imbalance_mwh * toll_eur_per_mwh

    def sums(self) -> tuple[dict[Slot, NettedSums], NettedSums]:
        """Return the sums by the shortest period that the pool has, and their total."""
        row_s = min(length_s for _, length_s in self._by_period)
        rows = _spread(self._by_period, row_s)
        step_s = min([row_s, *(length_s for _, length_s in self._by_interval)])
        total = NettedSums()
        for tally in self._by_period.values():
            total.add(tally)
        for (start_s, _), interval in _spread(self._by_interval, step_s).items():
            interval.net()
            rows[start_s - start_s % row_s, row_s].add(interval)
            total.add(interval)
        return rows, total


def _spread(tallies: dict[Slot, NettedSums], step_s: int) -> dict[Slot, NettedSums]:
    spread: dict[Slot, NettedSums] = defaultdict(NettedSums)
    for (first_s, length_s), tally in tallies.items():
        for start_s in range(first_s, first_s + length_s, step_s):
            spread[start_s, step_s].add(tally, length_s // step_s)
    return spread
