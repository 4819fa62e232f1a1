"""What a farm's file holds and how it was read, for a user to check before or after it is stored."""

import math
from datetime import datetime
from typing import Self

import numpy as np
from pydantic import BaseModel, Field

from windbid.files.farm import VALUES, FarmFile, FarmRows
from windbid.files.names import is_energy
from windbid.files.options import FileColumn
from windbid.market.periods import MINUTE


class Column(BaseModel):
    heading: str
    sample: str = Field(description="Its first value.")

    @classmethod
    def of(cls, column: FileColumn) -> Self:
        return cls(**column._asdict())


class FileSummary(BaseModel):
    layout: str | None = Field(description="The export that the file was recognised as.")
    description: str = Field(description="How it was read, in one line.")
    columns: list[Column]
    used: dict[str, str] = Field(description="The heading that each of our columns was read from.")
    units: dict[str, str] = Field(description="The file's unit for each column of energy.")
    timezone: str | None = Field(description="The zone of its times, unless each has an offset.")
    row_minutes: list[int]
    first: datetime
    end: datetime
    periods: int = Field(description="The asset's periods that get a value.")
    totals_mwh: dict[str, float]
    gaps: dict[str, int] = Field(
        description="For each column, the periods from `first` to `end` with no value."
    )

    @classmethod
    def of(cls, file: FarmFile) -> Self:
        account, period = file.account, file.period_minutes * MINUTE
        first, end = file.rows[0].start, file.rows[-1].start + period
        rows = FarmRows.of(file.rows)
        columns = {name: rows.column(name) for name in VALUES if name in account.used}
        known = {name: column[~np.isnan(column)] for name, column in columns.items()}
        return cls(
            layout=account.layout,
            description=account.describe(),
            columns=list(map(Column.of, account.columns)),
            used=account.used,
            units=account.units,
            timezone=account.timezone,
            row_minutes=account.row_minutes,
            first=first,
            end=end,
            periods=len(file.rows),
            totals_mwh={
                name: round(math.fsum(values), 6) for name, values in known.items() if is_energy(name)
            },
            gaps={name: (end - first) // period - len(values) for name, values in known.items()},
        )
