"""Reading several files, each with the options that all share and those for it alone."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from windbid.backtesting.arguments import checked
from windbid.errors import InvalidInputError
from windbid.files import FileError, FileSeries, ReadOptions, Source, read_series
from windbid.files.cells import letters
from windbid.files.options import flag_of, split_pairs

FLAG = "--file-option"
FileOptions = Mapping[str, Mapping[str, Any]] | Sequence[str]
_FIELD_OF_WORD = {flag_of(field).removeprefix("--"): field for field in ReadOptions.model_fields}
_REPEATABLE = ("columns", "where", "missing")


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
    """Split at the first colon that an option follows, since a path and a value may hold colons too."""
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
