"""What a backtest is given, as its table: one whole table is read as it is, and anything else is joined."""

from collections.abc import Callable, Sequence

from app.errors import InvalidInputError
from app.feeds.files import FileError, FileSeries, ReadOptions, Source, read_series, read_table
from app.feeds.files.names import PRODUCTION
from app.market.given_prices import PRICE_FIELDS
from app.research.joining.file_options import FileOptions, options_by_file, read_each
from app.research.joining.join import Join, Joined, OfferMinutes
from app.research.playing.options import BacktestOptions
from app.research.progress import Progress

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
) -> Joined:
    each = options_by_file([source.name for source in sources], shared, file_options)
    if len(sources) == 1 and options.area is None and options.latitude is None and offer_minutes is None:
        return _whole_table(sources[0], each[0], options.capacity_mw)
    files = read_each(sources, each, shared, options.capacity_mw, options.area)
    join = Join(files, options, offer_minutes)
    return join.table(reads_activations=reads_activations, progress=progress, tell=tell)


def _whole_table(source: Source, reading: ReadOptions, capacity_mw: float) -> Joined:
    warnings: list[str] = []
    try:
        return Joined(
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
