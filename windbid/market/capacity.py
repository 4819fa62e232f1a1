"""Each area's installed wind capacity over time, which turns its wind into percent of capacity."""

from datetime import date
from typing import Annotated

import numpy as np
from pydantic import Field

from windbid.fields import Checked
from windbid.market.arrays import Floats, Ints
from windbid.market.values import Area, Technology

Steps = Annotated[dict[date, Annotated[float, Field(ge=1)]], Field(min_length=1)]
EPOCH = date(1970, 1, 1)


def _from_years(steps: dict[int, float]) -> Steps:
    return {date(year, 1, 1): capacity_mw for year, capacity_mw in steps.items()}


class WindCapacities(Checked):
    """Each area's installed wind in MW, from each UTC date on: the paper's before 2022, then round figures."""

    dk1_onshore: Steps = _from_years({2015: 2966, 2018: 3664, 2019: 3669, 2020: 3645, 2021: 3725, 2022: 4150})
    dk1_offshore: Steps = _from_years({2015: 843, 2018: 1277, 2022: 1650}) | {date(2026, 3, 1): 2700}
    dk2_onshore: Steps = _from_years({2015: 608, 2018: 759, 2019: 757, 2021: 756, 2022: 760})
    dk2_offshore: Steps = _from_years({2015: 428, 2018: 423, 2022: 1030})

    def in_mw(self, area: Area, technology: Technology, starts_s: Ints) -> Floats:
        """Return an area's installed wind capacity at each time. The first step also holds before its date."""
        steps = sorted(getattr(self, f"{area.lower()}_{technology}").items())
        changes_s = np.array([(day - EPOCH).days * 86_400 for day, _ in steps[1:]])
        return np.array([mw for _, mw in steps], dtype=float)[changes_s.searchsorted(starts_s, side="right")]
