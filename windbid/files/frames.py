"""pandas and Polars frames, in and out. Neither library is imported unless the user asks for it."""

import sys
from collections.abc import Mapping
from datetime import timedelta
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal, get_args

from numpy.typing import NDArray

from windbid.errors import InvalidInputError
from windbid.files.source import Source

FrameLibrary = Literal["pandas", "polars"]
Frame = Any  # naming the two classes would need both libraries
UNWRITABLE = {list, dict, bytes, object, timedelta}  # by Polars, as CSV; no column that we read is of these


def library_of(table: object) -> FrameLibrary | None:
    pandas, polars = map(sys.modules.get, get_args(FrameLibrary))
    if pandas is not None and isinstance(table, pandas.DataFrame):
        return "pandas"
    if polars is not None and isinstance(table, polars.DataFrame | polars.LazyFrame):
        return "polars"
    return None


def frame_source(frame: Frame) -> Source:
    """Write a frame as CSV, so that it faces the same reader and the same checks as a file."""
    text = _pandas_csv(frame) if library_of(frame) == "pandas" else _polars_csv(frame)
    return Source("the frame", text.encode(errors="replace"))


def _pandas_csv(frame: Frame) -> str:
    if frame.index.name is None and frame.index.dtype.kind == "M":
        frame = frame.rename_axis("time")
    has_new_index = any(name is not None and name not in frame.columns for name in frame.index.names)
    return str(frame.to_csv(index=has_new_index))


def _polars_csv(frame: Frame) -> str:
    flat = [name for name, kind in frame.collect_schema().items() if kind.to_python() not in UNWRITABLE]
    return str(frame.lazy().select(flat).collect().write_csv())


def as_frame(columns: Mapping[str, NDArray[Any]], library: FrameLibrary | None = None) -> Frame:
    """Make a frame in `library`, or else in the first that is installed. Times are UTC, and NaN is missing."""
    if library is not None and library not in get_args(FrameLibrary):
        raise InvalidInputError(f"library must be 'pandas' or 'polars', not {library!r}", "library")
    wanted = get_args(FrameLibrary) if library is None else [library]
    installed = next(filter(find_spec, wanted), None)
    if installed is None:
        raise ImportError(f"A frame needs {' or '.join(wanted)}: pip install {wanted[0]}")
    module = import_module(installed)
    times = [name for name, column in columns.items() if column.dtype.kind == "M"]
    if installed == "pandas":
        frame = module.DataFrame(columns)
        return frame.assign(**{name: frame[name].dt.tz_localize("UTC") for name in times})
    frame = module.DataFrame(columns, nan_to_null=True)
    return frame.with_columns(module.col(times).dt.replace_time_zone("UTC"))
