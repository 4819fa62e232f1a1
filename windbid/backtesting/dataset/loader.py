"""What a backtest is given, as its table: one whole table is read as it is, and anything else is joined."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from windbid.backtesting.dataset.file_options import FileOptions, options_by_file, read_each
from windbid.backtesting.dataset.join import Join, JoinedTable, OfferMinutes
from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import InvalidInputError
from windbid.files import FileError, FileSeries, ReadOptions, Source, read_series, read_table
from windbid.files.names import FORECAST, PRODUCTION
from windbid.market.given_prices import PRICE_FIELDS
from windbid.market.periods import DAY, MINUTE
from windbid.market.table import Table
from windbid.progress import Progress

LONGEST_CALM, CALM_SHARE_OF_CAPACITY = 7 * DAY, 0.2
FETCH = "--area DK1 or --area DK2. That fetches prices from Energinet, and the area's forecast if the farm has none."


def load(
    sources: Sequence[Source],
    shared: ReadOptions,
    file_options: FileOptions,
    options: BacktestOptions,
    *,
    offer_minutes: OfferMinutes | None,
    reads_activations: bool,
    progress: Progress,
    tell: Callable[[str], None],
) -> JoinedTable:
    each = options_by_file([source.name for source in sources], shared, file_options)
    if len(sources) == 1 and options.area is None and options.latitude is None and offer_minutes is None:
        joined = _whole_table(sources[0], each[0], options.capacity_mw)
    else:
        files = read_each(sources, each, shared, options.capacity_mw, options.area)
        join = Join(files, options, offer_minutes)
        joined = join.table(reads_activations=reads_activations, progress=progress, tell=tell)
    return joined._replace(warnings=[*joined.warnings, *_doubts_of_scale(joined.table, options.capacity_mw)])


def _doubts_of_scale(table: Table, capacity_mw: float) -> Iterator[str]:
    """Too much energy is refused. Too little is possible, but more often a capacity in kW or the wrong meter."""
    for name, column in ((PRODUCTION, table.production_mwh), (FORECAST, table.forecast_mwh)):
        power_mw = column[~np.isnan(column)] * 60 / table.period_minutes
        is_long = len(power_mw) * table.period_minutes * MINUTE >= LONGEST_CALM
        if is_long and power_mw.max() < CALM_SHARE_OF_CAPACITY * capacity_mw:
            yield (
                f"{name} never passes {power_mw.max():,.3g} MW, and the capacity is {capacity_mw:,g} MW. "
                "Check that --capacity-mw is in MW, and that the file is the whole farm's and read in its own unit."
            )


def _whole_table(source: Source, reading: ReadOptions, capacity_mw: float) -> JoinedTable:
    warnings: list[str] = []
    try:
        return JoinedTable(
            read_table(source, reading, capacity_mw=capacity_mw, warn=warnings.append), warnings, []
        )
    except FileError as refusal:
        series = _own_data_alone(source, reading, capacity_mw)
        if series is None:
            raise
        if series.account.layout is not None:
            raise InvalidInputError(f"{source.name} has no prices. Add {FETCH}", "area") from None
        refusal.add(f"If it holds only the farm's own data, add {FETCH}")
        if "=NAME" in str(refusal.options):  # no column is likely to be the missing one
            refusal.options = {}
        raise


def _own_data_alone(source: Source, reading: ReadOptions, capacity_mw: float) -> FileSeries | None:
    try:
        series = read_series(source, reading, capacity_mw=capacity_mw)
    except InvalidInputError:
        return None
    return series if PRODUCTION in series.values and series.values.keys().isdisjoint(PRICE_FIELDS) else None
