"""Joining a farm's files by time into one table: its span, its settlement rule and each column's source."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windbid.backtesting.engine.markets import with_markets
from windbid.backtesting.engine.options import BacktestOptions
from windbid.errors import InvalidInputError
from windbid.files import FileSeries, in_periods
from windbid.files.issued_forecasts import on_window
from windbid.files.names import FORECAST, FORWARD_PRICE, INTRADAY_FIELDS, ISSUED_AT, PRODUCTION, is_energy
from windbid.files.source import MAX_ROWS
from windbid.files.tables import check_span, losses, table_of
from windbid.market.activation import ACTIVATION_FIELDS, QUARTER_MINUTES
from windbid.market.arrays import Floats, Ints
from windbid.market.given_prices import PRICE_FORMS
from windbid.market.periods import MINUTE, danish_day, epoch_s, from_epoch_s, iso
from windbid.market.series import Window, block_means
from windbid.market.settlement import QUARTERLY_PRICES_FROM, TWO_PRICES_ENDED, Rule
from windbid.market.table import ForecastSource, IssuedForecasts, Table
from windbid.market.values import AREAS, Area
from windbid.market.weather import Place
from windbid.progress import Item, Progress, silent

SAME_ENERGY_MWH = 1e-6
SAME_PRICE_EUR_PER_MWH = 0.011  # sources round to cents in their own ways
OfferMinutes = Literal[15, 30, 60]
SINGLE_PRICE, TWO_PRICES, PENALTIES = PRICE_FORMS
HOUR_S = 3600
LEAST_ELOVERBLIK_DELAY_HOURS = 24
CREDIT = "Source: Energinet (www.energidataservice.dk), CC BY 4.0."


class GridColumn(NamedTuple):
    """A column's value for each period. `row_end_s` is when the last of the file's rows behind it ends."""

    values: Floats
    row_end_s: Ints


def holding(files: Sequence[FileSeries], name: str) -> list[FileSeries]:
    """Return the files that have values in a column, each cut down to those."""
    parts = []
    for file in files:
        if name in file.values and (has := ~np.isnan(file.values[name])).any():
            rows = (file.starts_s[has], file.minutes[has], file.rows[has])
            parts.append(FileSeries(*rows, {name: file.values[name][has]}, [], file.account))
    return parts


def joined_column(files: Sequence[FileSeries], name: str, window: Window, warnings: list[str]) -> GridColumn:
    """Lay the files' values side by side in time. Files may overlap only where they agree."""
    values, owner = np.full(window.periods, np.nan), np.zeros(window.periods, dtype=int)
    ends_s = window.starts_s + window.minutes * 60
    row_end_s, parts = ends_s.copy(), holding(files, name)
    for number, part in enumerate(parts):
        periods = in_periods(part, window.minutes)
        warnings += periods.warnings
        slots, new = (periods.starts_s - window.first_s) // (window.minutes * 60), periods.values[name]
        is_wanted = (slots >= 0) & (slots < window.periods) & ~np.isnan(new)
        slots, new = slots[is_wanted], new[is_wanted]
        differs = np.abs(values[slots] - new) > (
            SAME_ENERGY_MWH if is_energy(name) else SAME_PRICE_EUR_PER_MWH
        )
        if differs.any():
            slot = slots[differs.argmax()]
            raise InvalidInputError(
                f"{parts[owner[slot]].account.place} and {part.account.place} give different {name} in "
                f"{differs.sum():,} periods, first at {iso(from_epoch_s(int(window.starts_s[slot])))}: "
                f"{values[slot]:g} and {new[differs.argmax()]:g}. Files are joined, and never summed. "
                f"Leave a file out, or its column with --file-option FILE:column={name}="
            )
        is_new = np.isnan(values[slots])
        slots = slots[is_new]
        values[slots], owner[slots] = new[is_new], number
        last_rows = part.starts_s.searchsorted(ends_s[slots]) - 1
        row_end_s[slots] = part.starts_s[last_rows] + part.minutes[last_rows] * 60
    return GridColumn(values, row_end_s)


class JoinedTable(NamedTuple):
    """A table joined from files. `warnings` cast doubt on its data, and `notes` say where that came from."""

    table: Table
    warnings: list[str]
    notes: list[str]


class Join:
    """Joins files over the meter's span. Prices are held by the quarter until the end, all else by the period."""

    def __init__(
        self, files: Sequence[FileSeries], options: BacktestOptions, offer_minutes: OfferMinutes | None = None
    ) -> None:
        self._files, self._options = files, options
        self._warnings = [warning for file in files for warning in file.warnings]
        self._notes = [f"Read {file.account.describe()}." for file in files]
        self._window = _window(files, offer_minutes or _usual_minutes(files, options))
        self._quarters = self._window.in_steps_of(QUARTER_MINUTES)
        names = {name for file in files for name in file.values if holding([file], name)}
        if any(part.minutes.max() > self._window.minutes for part in holding(files, "activation_mw")):
            names -= {*ACTIVATION_FIELDS}
            self._warnings.append(
                "The files' activations are left out: their rows are longer than an offer, and so hold later news."
            )
        self._areas = _areas(files, options)
        if len(self._areas) > 1:
            self._warnings.append("The prices are of both DK1 and DK2, and a farm is paid those of one area.")
        self._neighbours = _neighbours(names)
        self._form = _price_form(names, self._window, options)
        self._source = _forecast_source(names, options)
        self._prices = dict.fromkeys((FORWARD_PRICE, *self._form))
        self._values: dict[str, Floats] = {}
        self._row_end_s: dict[str, Ints] = {}
        self._issues = _issues(files, self._window)
        others = sorted(
            name for name in names if is_energy(name) or name in (*ACTIVATION_FIELDS, *INTRADAY_FIELDS)
        )
        for name in dict.fromkeys((PRODUCTION, FORECAST, *self._prices, *others)):
            grid = self._quarters if name in self._prices else self._window
            if name == FORECAST and self._issues is not None:
                self._values[name] = self._issues.before(np.full(grid.periods, np.inf))[0]
            else:
                self._values[name], self._row_end_s[name] = joined_column(files, name, grid, self._warnings)
            if name in names and np.isnan(self._values[name]).all():
                self._check_overlap(name)

    def table(
        self, *, reads_activations: bool, progress: Progress = silent, tell: Callable[[str], None]
    ) -> JoinedTable:
        """Fetch what the files lack, and return the table."""
        if self._options.area is not None:
            self._complete(progress, tell, reads_activations=reads_activations)
        table = self._as_table()
        if self._options.latitude is not None and self._options.longitude is not None:
            table = self._with_weather(
                table, Place.at(self._options.latitude, self._options.longitude), progress, tell
            )
        return JoinedTable(table, self._warnings + _late_meter(self._files, self._options), self._notes)

    def _check_overlap(self, name: str) -> None:
        if name in self._prices and self._options.area is not None:
            return
        if name in {PRODUCTION, FORECAST, *self._form, *INTRADAY_FIELDS}:
            parts = holding(self._files, name)
            raise InvalidInputError(
                f"{', '.join(part.account.place for part in parts)}: {name} runs from {_span(parts)}, and covers "
                f"no whole period of the meter's {_span(holding(self._files, PRODUCTION))}"
            )

    def _complete(self, progress: Progress, tell: Callable[[str], None], *, reads_activations: bool) -> None:
        area, values, window = self._options.area or "DK1", self._values, self._window
        is_metered = ~np.isnan(values[PRODUCTION])
        in_quarters = is_metered.repeat(window.minutes // QUARTER_MINUTES)
        prices = [FORWARD_PRICE] if self._form == PENALTIES else self._form
        lacking = {name: in_quarters & np.isnan(values[name]) for name in prices}
        if reads_activations or any(map(np.any, lacking.values())):
            lacking["activation_mw"] = is_metered & np.isnan(values.get("activation_mw", np.nan))
        if self._source == "area":
            lacking[FORECAST] = is_metered
        if not (lacking := {name: each for name, each in lacking.items() if each.any()}):
            return

        from windbid.backtesting.dataset.energinet_columns import from_energinet  # noqa: PLC0415 - it opens the database

        rule: Rule = "single_price" if self._form == SINGLE_PRICE else "two_price"
        stored, warnings = from_energinet(lacking, window, area, rule, self._options, progress, tell)
        self._warnings += warnings
        taken = [self._fill(name, stored) for name in lacking]
        for name in (FORECAST, *self._form):
            if (
                name in lacking
                and np.isnan(values[name][in_quarters if name in prices else is_metered]).all()
            ):
                early = " Its single imbalance price begins in November 2022." * (name == "imbalance_price")
                raise InvalidInputError(
                    f"Energinet has no {name} for {area} from {iso(window.first)} to {iso(window.end)}.{early} "
                    "Add a file that has it"
                )
        if any(taken):
            self._notes.append(f"From Energinet, for {area}: {', '.join(filter(None, taken))}. {CREDIT}")
        if self._source == "area":
            self._notes.append(
                f"The forecast is Energinet's for all {self._options.technology} wind in {area}, scaled by capacity "
                "alone. It knows nothing of this farm's site; --refit fits it to the meter."
            )

    def _fill(self, name: str, stored: dict[str, Floats]) -> str | None:
        """Fill a column's gaps, and return the words for what was taken."""
        own = self._values.get(name, np.full(len(stored[name]), np.nan))
        is_taken = np.isnan(own) & ~np.isnan(stored[name])
        if not is_taken.any():
            return None
        for each in ACTIVATION_FIELDS if name in ACTIVATION_FIELDS else [name]:
            self._values[each] = np.where(is_taken, stored[each], self._values.get(each, np.nan))
        if name in self._prices:
            starts_s = self._quarters.starts_s
            is_hourly = is_taken & (starts_s < epoch_s(QUARTERLY_PRICES_FROM))
            self._row_end_s[name][is_hourly] = (starts_s[is_hourly] // HOUR_S + 1) * HOUR_S
        return name if np.isnan(own).all() else f"{name} in the files' gaps"

    def _as_table(self) -> Table:
        """Average each period's losses over its quarters, which settles it quarter by quarter.

        An offer is flat, and a reading is shared evenly, so every quarter of a period has the same imbalance.
        """
        window, quarters = self._window, self._window.minutes // QUARTER_MINUTES
        prices = {name: self._values[name] for name in self._prices}
        forward, surplus, shortfall = (
            block_means(each, quarters) for each in (prices[FORWARD_PRICE], *losses(prices))
        )
        forward = forward.round(9)  # as the service does, so that a mean of quarters can be at the floor
        if self._form == PENALTIES and np.isnan(forward[~np.isnan(surplus)]).any():
            forward = np.full(window.periods, np.nan)
        columns = {name: values for name, values in self._values.items() if name not in prices}
        columns |= {FORWARD_PRICE: forward, "surplus_penalty": surplus, "shortfall_penalty": shortfall}
        price_end_s = self._row_end_s[self._form[-1]][quarters - 1 :: quarters]
        # An hourly price is published about a quarter later, after its end, than a quarter's.
        price_end_s = price_end_s + QUARTER_MINUTES * 60 * _is_in_longer_row(price_end_s)
        return replace(
            table_of(columns, window.first, window.minutes, self._neighbours),
            rule="single_price" if self._form == SINGLE_PRICE else "two_price",
            forecast_source=self._source,
            issues=self._issues,
            area=self._areas[0] if len(self._areas) == 1 else None,
            production_known_with=self._last_rows(self._row_end_s[PRODUCTION]),
            prices_known_with=self._last_rows(price_end_s),
        )

    def _last_rows(self, known_s: Ints) -> Ints:
        return np.maximum.accumulate((known_s - 1 - self._window.first_s) // (self._window.minutes * 60))

    def _with_weather(
        self, table: Table, place: Place, progress: Progress, tell: Callable[[str], None]
    ) -> Table:
        if self._source != "weather":
            self._notes.append("The files have a forecast, so it is used in place of the weather's.")
            return table

        from windbid.backtesting.dataset.weather_forecast import with_weather_forecast  # noqa: PLC0415 - likewise

        def announced(runs: Sequence[Item], task: str, /) -> Iterable[Item]:
            if runs:
                tell(f"Fetching {len(runs):,} weather runs from Open-Meteo, within its rate limits")
            return progress(runs, task)

        table, notes = with_weather_forecast(table, with_markets(self._options, table), place, announced)
        self._notes += notes
        return table


def _areas(files: Sequence[FileSeries], options: BacktestOptions) -> list[Area]:
    """Return the areas that the user, or the heading of a price, names."""
    headings = [text for file in files for name, text in file.account.used.items() if name.endswith("_price")]
    return [area for area in AREAS if area == options.area or any(area in each.upper() for each in headings)]


def _late_meter(files: Sequence[FileSeries], options: BacktestOptions) -> list[str]:
    is_live = (options.meter_delay_hours or 0) < LEAST_ELOVERBLIK_DELAY_HOURS
    warning = (
        "This assumes a live meter, and Eloverblik's readings come days later. Unless you have a feed of your own, "
        "run it with --meter-delay-hours 96."
    )
    return [warning] * (is_live and any("Eloverblik" in str(file.account.layout) for file in files))


def _issues(files: Sequence[FileSeries], window: Window) -> IssuedForecasts | None:
    """Gather the forecast's issues from all files, if they say when each came out."""
    forecasts = [file for file in files if holding([file], FORECAST)]
    if not (issues := [file.issues for file in forecasts if file.issues is not None]):
        return None
    if undated := [file.account.place for file in forecasts if file.issues is None]:
        raise InvalidInputError(
            f"{undated[0]} has {FORECAST} without {ISSUED_AT}, which another file has. Add that column, or leave "
            f"its forecast out with --file-option FILE:column={FORECAST}="
        )
    return on_window(issues, window, ", ".join(file.account.place for file in forecasts))


def _is_in_longer_row(row_end_s: Ints) -> NDArray[np.bool_]:
    is_shared = np.diff(row_end_s) == 0
    either: NDArray[np.bool_] = np.append(is_shared, values=False) | np.insert(is_shared, 0, values=False)
    return either


def _usual_minutes(files: Sequence[FileSeries], options: BacktestOptions) -> OfferMinutes:
    """Return the default length of an offer: that of the meter's or forecast's rows, or 15 for imbalance stops."""
    lengths = {
        minutes
        for name in (PRODUCTION, FORECAST)
        for part in holding(files, name)
        for minutes in np.unique(part.minutes)
    }
    if options.stop_on_imbalance or not lengths <= {30, 60}:
        return 15
    return 30 if 30 in lengths else 60


def _window(files: Sequence[FileSeries], minutes: int) -> Window:
    meters = holding(files, PRODUCTION)
    if not meters:
        found = "; ".join(f"{file.account.place} has {', '.join(file.values)}" for file in files)
        raise InvalidInputError(
            f"No file has the farm's production: {found}. Add a meter's file, or name its column with "
            f"--file-option FILE:column={PRODUCTION}=NAME"
        )
    for meter in meters:
        check_span(meter, minutes)
    first, end = _edges(meters)
    window = Window.between(from_epoch_s(first), from_epoch_s(end), minutes, from_epoch_s(end))
    if (window.end - window.first) // (QUARTER_MINUTES * MINUTE) > MAX_ROWS:
        raise InvalidInputError(f"The meter's files run from {_span(meters)}; is a date wrong?")
    return window


def _edges(parts: Sequence[FileSeries]) -> tuple[int, int]:
    first_s = min(part.starts_s.item(0) for part in parts)
    return first_s, max(part.starts_s.item(-1) + part.minutes.item(-1) * 60 for part in parts)


def _span(parts: Sequence[FileSeries]) -> str:
    return " to ".join(iso(from_epoch_s(edge_s)) for edge_s in _edges(parts))


def _neighbours(names: set[str]) -> list[str]:
    found = {name.rsplit("_", 2)[0] for name in names - {PRODUCTION, FORECAST} if is_energy(name)}
    for name in sorted(f"{series}_{own}" for series in found for own in (PRODUCTION, FORECAST)):
        if name not in names:
            raise InvalidInputError(
                f"Another farm's series needs both its production and its forecast, and no file has {name}. If the "
                "other column is this farm's, name it with --column; else leave it out with --column OURS="
            )
    return sorted(found)


def _price_form(names: set[str], window: Window, options: BacktestOptions) -> tuple[str, ...]:
    """Return the price columns to settle by: those that the files have, or those in force at the span's end."""
    begun = [form for form in PRICE_FORMS if names & {*form} - {FORWARD_PRICE}]
    if len(begun) > 1:
        raise InvalidInputError(
            f"The files have both {begun[0][-1]} and {begun[1][-1]}, which settle differently. Leave a file out, "
            "or a column with --file-option FILE:column=OURS="
        )
    is_old = danish_day(window.end - MINUTE) < TWO_PRICES_ENDED
    form = begun[0] if begun else TWO_PRICES if is_old else SINGLE_PRICE
    missing = [name for name in form if name not in names]
    if missing and (options.area is None or form == PENALTIES):
        fetch = (
            "Add --area DK1 or --area DK2 to fetch prices from Energinet, or add"
            if form != PENALTIES
            else "Add"
        )
        raise InvalidInputError(f"No file has {' or '.join(missing)}. {fetch} a file of prices", "area")
    return form


def _forecast_source(names: set[str], options: BacktestOptions) -> ForecastSource:
    if FORECAST in names:
        return "own"
    if options.latitude is not None:
        return "weather"
    ways = "Add a file of forecasts, or --latitude and --longitude for one from the weather"
    if options.gate == "day_ahead" and not options.markets:
        raise InvalidInputError(f"No file has {FORECAST}, and Energinet's comes after the auction. {ways}")
    if options.area is None:
        raise InvalidInputError(f"No file has {FORECAST}. {ways}, or --area DK1 or --area DK2 for the area's")
    return "area"
