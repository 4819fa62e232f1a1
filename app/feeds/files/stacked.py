"""Headers of two rows, such as one heading merged over the names of several columns."""

import re
from itertools import zip_longest

from app.feeds.files.cells import is_datum

_UNIT = re.compile(r"(?i)\W*[mk]wh?\W*")


def stacked(upper: list[str], lower: list[str]) -> list[tuple[str, str]] | None:
    """Return each column's upper and lower heading, or None if the rows are not one header.

    A merged cell is saved as its text and then blanks, in a workbook as in CSV.

    >>> stacked(["time", "Production", ""], ["", "North", "South"])
    [('time', ''), ('Production', 'North'), ('Production', 'South')]
    """
    pairs = [(above.strip(), below.strip()) for above, below in zip_longest(upper, lower, fillvalue="")]
    first = next((pair for pair in pairs if any(pair)), ("", ""))
    is_under_title = all(first) and first[0] != first[1]
    if is_under_title or not any(map(all, pairs)) or any(map(is_datum, [*upper, *lower])):
        return None
    for at in range(1, len(pairs)):
        (parent, sibling), (above, below) = pairs[at - 1], pairs[at]
        ends_with_unit = _UNIT.fullmatch(sibling) and not _UNIT.fullmatch(below)
        if not above and below and sibling and not ends_with_unit:
            pairs[at] = parent, below
    return [(above, "" if below == above else below) for above, below in pairs]
