"""Headers of two rows, such as one heading merged over the names of several columns."""

import re
from itertools import zip_longest

from windbid.files.cells import is_datum

_UNIT = re.compile(r"(?i)\W*[mk]wh?\W*")


def stacked(upper: list[str], lower: list[str]) -> list[tuple[str, str]] | None:
    """Return each column's upper and lower heading, or None if the rows are not one header.

    A merged cell is saved as its text and then blanks, in a workbook as in CSV. One that begins in the first
    column is a title.

    >>> stacked(["time", "Production", ""], ["", "North", "South"])
    [('time', ''), ('Production', 'North'), ('Production', 'South')]
    """
    pairs = [(above.strip(), below.strip()) for above, below in zip_longest(upper, lower, fillvalue="")]
    first = next((at for at, pair in enumerate(pairs) if any(pair)), 0)
    if not any(map(all, pairs)) or any(map(is_datum, [*upper, *lower])):
        return None
    is_merged = False
    for at in range(first + 2, len(pairs)):
        (parent, sibling), (above, below) = pairs[at - 1], pairs[at]
        ends_with_unit = _UNIT.fullmatch(sibling) and not _UNIT.fullmatch(below)
        if not above and below and sibling and not ends_with_unit:
            pairs[at] = parent, below
            is_merged |= bool(parent)
    if all(pairs[first]) and pairs[first][0] != pairs[first][1] and not is_merged:
        return None  # a title and a header, or a header and its units
    return [(above, "" if below == above else below) for above, below in pairs]
