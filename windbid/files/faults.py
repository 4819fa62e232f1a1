"""Bad rows are gathered, so that one refusal names them all. Doubts are gathered as warnings."""

from collections.abc import Callable, Sequence

import numpy as np

from windbid.files.refusal import FileColumn, FileError, Suggested
from windbid.market.arrays import Ints

SHOWN_ROWS = 20


class Faults:
    def __init__(self, place: str, columns: Sequence[FileColumn] = ()) -> None:
        self.place = place
        self.columns = columns
        self.warnings: list[str] = []
        self._suggested: dict[str, Suggested] = {}
        self._rows: list[Ints] = []
        self._shown: dict[int, tuple[str, str | None]] = {}

    def add(self, rows: Sequence[int] | Ints, cause: Callable[[int], str], fix: str | None = None) -> None:
        """Mark the file's `rows` as bad. `cause` words the first few, given a position in `rows`."""
        if len(rows):
            self._rows.append(np.asarray(rows))
            for at in np.argsort(rows)[:SHOWN_ROWS].tolist():
                self._shown.setdefault(int(rows[at]), (cause(at), fix))

    def __bool__(self) -> bool:
        return bool(self._rows)

    def suggest(self, **options: Suggested) -> None:
        """Name the options that would probably mend the bad rows."""
        self._suggested |= options

    def warn(self, doubt: str) -> None:
        self.warnings.append(f"{self.place}: {doubt}")

    def check(self) -> None:
        """Refuse the file if any row is bad."""
        if not self._rows:
            return
        count = len(np.unique(np.concatenate(self._rows)))
        shown = sorted(self._shown.items())[:SHOWN_ROWS]
        lines = [f"row {row}: {cause}" for row, (cause, _) in shown]
        fixes = list(dict.fromkeys(f"{fix[0].upper()}{fix[1:]}." for _, (_, fix) in shown if fix is not None))
        if count == 1:
            raise FileError(". ".join([f"{self.place}, {lines[0]}", *fixes]), self.columns, self._suggested)
        if count > len(lines):
            lines.append(f"and {count - len(lines):,} more")
        listed = [f"  {line}" for line in lines]
        message = "\n".join([f"{self.place}: {count:,} bad rows", *listed, *fixes])
        raise FileError(message, self.columns, self._suggested)

    def refusal(self, cause: str, row: int | None = None, **options: Suggested) -> FileError:
        """Word a fault of the whole file. Bad rows come first, since they may be its cause."""
        self.check()
        return FileError(
            f"{self.place}{'' if row is None else f', row {row}'}: {cause}", self.columns, options
        )
