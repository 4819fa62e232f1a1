"""The figures that Muñoz, Pinson and Kazempour print in "Online Decision Making for Trading Wind Energy"."""

from windbid.backtesting.scores.forecast_errors import ForecastErrors

# Improvements are in percent of the forecast's penalty cost.
SMOOTHING_PCT = {"subgradient": 5.3, "α = 0.05": 5.2, "α = 5": 0.8, "α = 20": -14.5}
ALTERNATING_PCT = {"OLNV": 13.0, "LP-1M": 5.0, "LP-2M": -5.0, "LP-3M": -6.0, "LP-4M": 0.0}
CASE_STUDY_PCT = {"olnv": 38.6, "lp": 31.0, "lp2": 3.8, "fx": 24.6}
GRID_PCT_BY_ETA = {  # for μ = 0, 0.1, ... 1
    0.01: (-13.8, 19.2, 33.7, 19.2, 27.7, 8.4, 39.7, 29.2, 32.3, 32.3, 42.0),
    0.001: (12.5, 27.1, 33.7, 36.9, 39.2, 39.9, 42.1, 42.2, 42.0, 41.6, 41.5),
    0.0001: (-5.2, 1.3, 4.4, 6.0, 7.0, 7.7, 8.2, 8.6, 8.9, 9.4, 9.4),
}
FORECAST_RMSE = {  # for 100 MW
    "dk1_onshore": ForecastErrors(6.19, 3.36, 2.72),
    "dk1_offshore": ForecastErrors(9.55, 6.39, 5.70),
    "dk2_onshore": ForecastErrors(6.77, 3.90, 3.34),
    "dk2_offshore": ForecastErrors(10.68, 7.49, 6.66),
}
