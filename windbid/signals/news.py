"""The fresh news that `nowcast` reads beside the signals, as named numbers. What is not known is left out.

activation_mw            the newest known request, up less down; activation_mw_2 is the one before
activation_price         the imbalance price that it announced: its own, or with no request the forward price
activation_spread        its period's forward price less that: positive when a surplus is the costly side
activation_age_h         hours from the end of its period to the start of delivery
activation_48h_mw        the fading mean of the requests' size
activation_days_mw       the mean request at the delivery's time of day, on the last three days
reading_announced_price  the announced price in the newest reading's period
price_step               the forward price less the mean of the periods on either side
price_peak               the same against the hour on either side, with nearer periods weighing more
raw_2h_before, raw_1h_after, raw_2h_after    the raw forecast that far from delivery
"""

import numpy as np

from windbid.market.arrays import Floats, Ints
from windbid.signals.known_series import GateViews, KnownSeries, SeriesAtGates
from windbid.signals.recent_history import RecentValues, of_gate, signals

NEWS_HOURS = 6  # an older activation says nothing of the system now
SAME_TIME_DAYS = 3


def signals_with_news(known: KnownSeries, forecast_pct: float) -> dict[str, float]:
    return signals(known, forecast_pct) | of_gate(news_of_each(GateViews.of(known)), 0)


def news_of_each(views: GateViews) -> dict[str, Floats]:
    """Return each news signal as an array with a value for each gate, or NaN where that gate lacks it."""
    rows, raw, hour = views.rows, views.raw_forecast_pct, 60 // views.period_minutes
    return {
        **newest_activation(views),
        **_earlier_activations(views),
        "price_step": _above_neighbours(views, 1),
        "price_peak": _above_neighbours(views, hour),
        "raw_2h_before": raw.at(rows - 2 * hour),
        "raw_1h_after": raw.at(rows + hour),
        "raw_2h_after": raw.at(rows + 2 * hour),
    }


def newest_activation(views: GateViews) -> dict[str, Floats]:
    requests, forward = _requests(views), views.forward_price
    newest, age_h = requests.newest, requests.age_h()
    price = _announced_price(views, newest)
    found = {
        "activation_mw": requests.at(newest),
        "activation_mw_2": requests.at(newest - 1),
        "activation_price": price,
        "activation_spread": forward.at(newest) - price,
        "activation_age_h": age_h,
    }
    return {name: np.where(age_h < NEWS_HOURS, values, np.nan) for name, values in found.items()}


def _earlier_activations(views: GateViews) -> dict[str, Floats]:
    requests, readings = _requests(views), RecentValues(views, *views.production_pct)
    ((*_, size_48h_mw),) = requests.fading_means([np.abs(requests.values)], requests.first)
    days = np.arange(1, SAME_TIME_DAYS + 1)
    same_times = views.rows - days[:, None] * (24 * 60 // views.period_minutes)
    known_requests = SeriesAtGates(requests.values, requests.ends)
    has_activation = np.isfinite(readings.where_within(readings.newest, known_requests.at(readings.newest)))
    return {
        "activation_48h_mw": size_48h_mw,
        "activation_days_mw": _mean_of_known(known_requests.at(same_times), np.ones(len(days))),
        "reading_announced_price": np.where(has_activation, _announced_price(views, readings.newest), np.nan),
    }


def _requests(views: GateViews) -> RecentValues:
    """Return the recent activation requests. A price without a size counts as a request of 0 MW."""
    mw, ends = views.activation_mw
    return RecentValues(
        views, np.where(np.isnan(mw) & np.isfinite(views.activation_price.values), 0.0, mw), ends
    )


def _announced_price(views: GateViews, indices: Ints) -> Floats:
    price = views.activation_price.at(indices)
    is_void = np.isnan(price) | (views.activation_mw.at(indices) == 0)
    return np.where(is_void, views.forward_price.at(indices), price)


def _above_neighbours(views: GateViews, reach: int) -> Floats:
    """Return the forward price less its neighbours'. They count in pairs, so a trend is not taken for a peak."""
    prices, distances = views.forward_price, np.arange(1, reach + 1)
    pairs = (prices.at(views.rows - distances[:, None]) + prices.at(views.rows + distances[:, None])) / 2
    return np.subtract(prices.at(views.rows), _mean_of_known(pairs, distances[::-1].astype(float)))


def _mean_of_known(values: Floats, weights: Floats) -> Floats:
    """Return each column's weighted mean, or NaN if it has no value."""
    is_known = np.isfinite(values)
    total = weights @ is_known
    mean: Floats = weights @ np.where(is_known, values, 0.0) / np.where(total > 0, total, np.nan)
    return mean
