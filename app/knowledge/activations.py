"""The activations that an offer can read, on the asset's own grid of periods."""

import numpy as np

from app.knowledge.market import Market
from app.market.activation import QUARTER_MINUTES
from app.market.series import Window, block_means
from app.market.table import ActivationColumns
from app.market.values import Area


def published_activations(market: Market, area: Area, window: Window) -> ActivationColumns:
    """Give a longer period its quarters' mean request once all are out, and the mean of their prices."""
    if window.minutes <= QUARTER_MINUTES:
        return market.activations(area, window)
    mw, price = market.activations(area, window.in_steps_of(QUARTER_MINUTES))
    quarters = window.minutes // QUARTER_MINUTES
    mean_mw = block_means(mw, quarters)
    priced_share = block_means(np.isfinite(price).astype(float), quarters)
    priced_share[(priced_share == 0) | np.isnan(mean_mw)] = np.nan
    return ActivationColumns(mean_mw, block_means(np.nan_to_num(price), quarters) / priced_share)
