"""Loading a backtest's files, each with its own options. A whole table is read as it is; others are joined."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from windbid.backtesting.arguments import checked
from windbid.backtesting.dataset.join import Join, JoinedTable, OfferMinutes
from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import InvalidInputError
from windbid.files import FileError, FileSeries, ReadOptions, Source, read_series, read_table
from windbid.files.names import FORECAST, PRODUCTION
from windbid.files.options import flag_of, split_pairs
from windbid.files.source import letters
from windbid.files.tables import ChangingRowsError
from windbid.market.given_prices import PRICE_FIELDS
from windbid.market.periods import DAY, MINUTE
from windbid.market.table import Table
from windbid.progress import Progress

LONGEST_CALM, CALM_SHARE_OF_CAPACITY = 7 * DAY, 0.2
FETCH = "--area DK1 or --area DK2. That fetches prices from Energinet, and the area's forecast if the farm has none."
FLAG = "--file-option"
FileOptions = Mapping[str, Mapping[str, Any]] | Sequence[str]
_FIELD_OF_WORD = {flag_of(field).removeprefix("--"): field for field in ReadOptions.model_fields}
_REPEATABLE = ("columns", "where", "missing", "exclude")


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
    joined = None
    if len(sources) == 1 and options.area is None and options.latitude is None and offer_minutes is None:
        joined = _whole_table(sources[0], each[0], options.capacity_mw)
    if joined is None:
        files = read_each(sources, each, shared, options.capacity_mw, options.area)
        join = Join(files, options, offer_minutes)
        joined = join.table(reads_activations=reads_activations, progress=progress, tell=tell)
    return joined._replace(warnings=[*joined.warnings, *_doubts_of_scale(joined.table, options.capacity_mw)])


def _doubts_of_scale(table: Table, capacity_mw: float) -> Iterator[str]:
    """Warn of energy far below capacity. That is possible, but more often a capacity in kW or the wrong meter."""
    for name, column in ((PRODUCTION, table.production_mwh), (FORECAST, table.forecast_mwh)):
        power_mw = column[~np.isnan(column)] * 60 / table.period_minutes
        is_long = len(power_mw) * table.period_minutes * MINUTE >= LONGEST_CALM
        if is_long and power_mw.max() < CALM_SHARE_OF_CAPACITY * capacity_mw:
            yield (
                f"{name} never passes {power_mw.max():,.3g} MW, and the capacity is {capacity_mw:,g} MW. "
                "Check that --capacity-mw is in MW, and that the file is the whole farm's and read in its own unit."
            )


def _whole_table(source: Source, reading: ReadOptions, capacity_mw: float) -> JoinedTable | None:
    warnings: list[str] = []
    try:
        return JoinedTable(
            read_table(source, reading, capacity_mw=capacity_mw, warn=warnings.append), warnings, []
        )
    except ChangingRowsError:
        return None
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


def options_by_file(names: Sequence[str], shared: ReadOptions, given: FileOptions) -> list[ReadOptions]:
    """Lay each file's own options over the shared ones. A file goes by its path, its name or its place from 1.

    >>> [each.unit for each in options_by_file(["a.csv", "in/b.csv"], ReadOptions(), ["b.csv:unit=kw"])]
    ['mwh', 'kw']
    """
    stated = [shared.model_dump(exclude_unset=True) for _ in names]
    for file, fields in given.items() if isinstance(given, Mapping) else map(_parsed, _listed(given)):
        own = stated[_position(str(file), names)]
        try:
            added = checked(ReadOptions, fields).model_dump(exclude_unset=True)
        except InvalidInputError as error:
            raise InvalidInputError(f"{FLAG} for {file}: {error.message}", "file_options") from None
        for field, value in added.items():
            both = (*own.get(field, ()), *value) if field in _REPEATABLE else value
            own[field] = split_pairs(both) if field in {"columns", "where"} else both
            own |= ReadOptions(**{field: own[field]}).model_dump(exclude_unset=True)
    return [ReadOptions(**each) for each in stated]


def read_each(
    sources: Sequence[Source],
    options: Sequence[ReadOptions],
    shared: ReadOptions,
    capacity_mw: float,
    area: str | None,
) -> list[FileSeries]:
    """Read every file. A shared `--column` is for the files that have its heading, and one of them must."""
    files, unused = [], set(shared.columns)
    for source, own in zip(sources, options, strict=True):
        while True:
            try:
                files.append(read_series(source, own, capacity_mw=capacity_mw, area=area))
                break
            except FileError as refusal:
                if len(sources) == 1:
                    raise
                kept = tuple(p for p in own.columns if p not in shared.columns or _has_heading(refusal, p))
                if kept == own.columns:
                    raise _for_one_file(refusal, shared) from None
                own = own.model_copy(update={"columns": kept})  # noqa: PLW2901
        mapped = split_pairs(own.columns)
        unused = {pair for pair in unused if not split_pairs((pair,)).keys() <= mapped.keys()}
    if unused:
        raise InvalidInputError(f"--column {min(unused)}: none of the files has that column", "columns")
    return files


def _has_heading(refusal: FileError, pair: str) -> bool:
    wanted = letters(pair.partition("=")[2])
    return not wanted or any(letters(column.heading) == wanted for column in refusal.columns)


def _for_one_file(refusal: FileError, shared: ReadOptions) -> FileError:
    refusal.is_one_of_several = True
    if flags := [flag_of(field) for field in sorted(shared.model_fields_set - {"columns"})]:
        refusal.add(
            f"Every file is read with {', '.join(flags)}. For one file alone, "
            f"write {FLAG} FILE:{flags[0].removeprefix('--')}=VALUE"
        )
    return refusal


def _listed(texts: Sequence[str]) -> Sequence[str]:
    return [texts] if isinstance(texts, str) else texts


def _parsed(text: str) -> tuple[str, dict[str, str]]:
    """Parse FILE:OPTION=VALUE at the first colon that an option follows: a path or a value may hold colons."""
    for at in (at for at, character in enumerate(text) if character == ":"):
        word, equals, value = text[at + 1 :].partition("=")
        field = _FIELD_OF_WORD.get(word.removeprefix("--").replace("_", "-"))
        if field is not None and (equals or field == "cumulative"):
            return text[:at], {field: value if equals else "true"}
    raise InvalidInputError(
        f"{FLAG} {text!r} must look like forecast.csv:unit=kw. The options are {', '.join(_FIELD_OF_WORD)}",
        "file_options",
    )


def _position(file: str, names: Sequence[str]) -> int:
    spellings = (
        [PurePath(name) == PurePath(file) for name in names],
        [PurePath(name).name == file for name in names],
        [str(place) == file for place in range(1, len(names) + 1)],
    )
    for fits in spellings:
        if sum(fits) == 1:
            return fits.index(True)
    raise InvalidInputError(
        f"{FLAG}: {file!r} does not name exactly one of the files, which are {', '.join(names)}",
        "file_options",
    )
