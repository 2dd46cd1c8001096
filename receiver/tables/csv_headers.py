"""What the header of a text table says: a title for each column, and how the values are to be taken."""

import re
from collections import Counter

from receiver.errors import InputError
from receiver.tables.csv_numbers import parse_number
from receiver.tables.csv_rows import Table, counts_up, is_meant_as_value

Titles = list[str]  # one for each column

_DECIBELS = re.compile(r"(?<![a-z])db(m|w|fs)?(?![a-z])", re.I)
_REAL = re.compile(r"(?<![a-z])(re|real|i|in-?phase)(?![a-z])", re.I)
_IMAGINARY = re.compile(r"(?<![a-z])(im|imag|imaginary|q|quad(rature)?)(?![a-z])", re.I)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
_MAX_HEADERS = 4  # names, units and the like; anything above them is a title


def title_rows(table: Table, key: str) -> list[Titles]:
    """The rows of the header, top to bottom."""
    rows: list[Titles] = []
    headers = table.headers[-(1 if table.width == 1 and not _has_units(table) else _MAX_HEADERS) :]
    for header in headers:
        if len(header) == table.width:
            rows.append(header)
        elif len(header) == table.width - 1 > 1 and not rows and _starts_with_row_names(table):
            rows.append(["", *header])  # as R writes it
        elif len(header) < table.width and (rows or 2 * len(header) > table.width > 3):
            rows.append(header + [""] * (table.width - len(header)))
        elif len(header) == table.width + 1 > 2 and " " not in header[-1] and header is headers[-1]:
            raise InputError(f"the column {header[-1]!r} has no values")
        elif sum(map(bool, map(_IMAGINARY.search, header))) > 1:
            raise InputError(f"the header has {len(header)} titles, but the rows have {table.width} values")
    if not rows:
        refuse_decibels(headers[-1] if headers else [])
        comment = table.lines.comment_above(table.judged[0].line)
        if len(comment) == table.width > 1 and (series(comment) or key in map(as_key, comment)):
            rows.append(comment)
    return rows


def as_key(title: str) -> str:
    """`Rx Power (W)` is `rx_power`."""
    return re.sub(r"[ -]", "_", re.split(r"[(\[]", title)[0].strip().lower())


def series(titles: Titles) -> set[int]:
    """The columns titled like s0, s1, s2 or re, im, re, im, if they are most of them."""
    stems = list(map(_stem, titles))
    counts = Counter(stems)
    columns = {index for index, stem in enumerate(stems) if counts[stem] > 1 and titles[index]}
    is_series = any(map(str.isdigit, "".join(titles[index] for index in columns))) or any(
        map(_REAL.search, titles)
    )
    return columns if is_series and len(columns) >= max(3, len(titles) / 2) else set()


def refuse_decibels(titles: Titles) -> None:
    if decibels := next(filter(_DECIBELS.search, titles), None):
        raise InputError(f"the header {decibels!r} says dB: give linear values, 10 ** (dB / 10) for a power")


def check_order(titles: Titles) -> None:
    numbered = [match for title in titles if (match := _NUMBERED.fullmatch(title))]
    numbers = [int(match[2]) for match in numbered]
    if len({match[1] for match in numbered}) == 1 and numbers != sorted(numbers):
        raise InputError("the numbered columns of the header are out of order: symbols go in column order")


def has_paired_columns(title_rows: list[Titles]) -> bool:
    """Whether the header says that real and imaginary parts take turns."""
    for titles in title_rows:
        first, second = titles[::2], titles[1::2]
        if set(map(_stem, first)) == {"r"} and set(map(_stem, second)) == {"i"} and len(first) == len(second):
            return True
        if any(map(_REAL.search, titles)) and any(map(_IMAGINARY.search, titles)):
            if len(first) != len(second) or not (
                all(map(_REAL.search, first)) and all(map(_IMAGINARY.search, second))
            ):
                raise InputError("real and imaginary columns must take turns, or be joined as in 1+2i")
            return True
    for titles in title_rows:
        digits = [re.sub(r"\D", "", title) for title in titles]
        if len(titles) > 2 and all(digits) and len(set(digits)) > 1 and digits[::2] == digits[1::2]:
            raise InputError(
                f"the columns come in pairs, such as {titles[0]!r} and {titles[1]!r}: title them re and im if they "
                "are those, or else write each symbol as 1+2i"
            )
    return False


def _stem(title: str) -> str:
    """The letters of a title, of which a number such as 1e-6 has none."""
    return (
        ""
        if title[:1].isdigit() and parse_number(title) is not None
        else re.sub(r"[\W\d_]", "", title).lower()
    )


def _has_units(table: Table) -> bool:
    """Above a single column, only a short last line can be told from a title."""
    return bool(table.headers) and len("".join(table.headers[-1])) <= len("(mW)")


def _starts_with_row_names(table: Table) -> bool:
    first = [row.cells[0] for row in table.judged]
    return (len(first) > 1 and counts_up(first)) or not any(map(is_meant_as_value, first))
