"""A small simulated table to try things on."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windbid.files.frames import Frame, FrameLibrary, as_frame
from windbid.files.source import Source
from windbid.market.capacity import WindCapacities
from windbid.market.periods import epoch_s
from windbid.market.values import Quantity
from windbid.sources.simulated_market import simulate

CAPACITY_MW = 17
FIRST, END = datetime(2025, 3, 1, tzinfo=UTC), datetime(2025, 7, 1, tzinfo=UTC)
# It stands in every row, so that it survives a frame, a filter and a file.
LABEL = "simulated by Windbid"


@dataclass(frozen=True, eq=False)
class ExampleTable:
    """A table that `backtest` takes as it is."""

    columns: dict[str, NDArray[Any]] = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<A simulated {CAPACITY_MW} MW farm, hourly from {FIRST:%Y-%m-%d} until {END:%Y-%m-%d}: "
            f"{', '.join(self.columns)}>"
        )

    def frame(self, library: FrameLibrary | None = None) -> Frame:
        """Return the example table as a pandas or Polars frame."""
        return as_frame(self.columns, library)

    def write_csv(self, path: str | Path) -> None:
        Path(path).write_bytes(self.source().data)

    def source(self) -> Source:
        texts = self.columns | {"time": np.datetime_as_string(self.columns["time"], "s", "UTC")}
        rows = zip(*(column.tolist() for column in texts.values()), strict=True)
        lines = (",".join(map(str, row)) + "\n" for row in (texts, *rows))
        return Source("the simulated example", "".join(lines).encode())


def example_table() -> ExampleTable:
    """Return four simulated months of a 17 MW farm, from March 2025. No figure from it is real money."""
    starts_s = np.arange(epoch_s(FIRST), epoch_s(END), 3600)
    share = CAPACITY_MW / WindCapacities().in_mw("DK1", "onshore", starts_s)

    def column(quantity: Quantity, scale: float | NDArray[Any] = 1.0) -> NDArray[Any]:
        return (scale * simulate(quantity, "DK1", starts_s)).round(2)

    return ExampleTable(
        {
            "time": (starts_s * 10**6).astype("datetime64[us]"),
            "production_mwh": column("onshore_production", share),
            "forecast_mwh": column("onshore_forecast", share),
            "forward_price": column("forward_price"),
            "imbalance_price": column("imbalance_price"),
            "origin": np.full(len(starts_s), LABEL),
        }
    )


def is_simulated(source: Source) -> bool:
    return LABEL.encode() in source.data[:4096]
