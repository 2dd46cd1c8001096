"""Tell the rows of a table's values from the titles, headers and units above them."""

import math
import re
from collections.abc import Iterator
from itertools import islice, pairwise

from receiver.errors import InputError
from receiver.tables.csv_lines import Lines, Row
from receiver.tables.csv_numbers import parse_number

DEVICE_TITLE = re.compile(r"|#|n|no\.?|id|index|idx|(dev|device|user|ue)[ _-]?(id|index|no\.?|number)?", re.I)
# The layout is judged from this many cells, so that a table past the limits is refused before it is split.
_JUDGED_CELLS = 2**18
_LEAST_EVEN_RISE = 5  # cells: a few symbols of a small alphabet can rise evenly by chance
_EVEN_TOLERANCE = 0.02  # of a step, for titles that were rounded
_SURELY_A_HEADER = 8  # no preamble has so many symbols that rise evenly
_MEANT_AS_VALUE = re.compile(r"[(+-]*\.?\d\S*|#\S+|n/?a", re.I)
_COMMA_DECIMAL = re.compile(r"-?\d+(,\d+)?([eE][+-]?\d+)?")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.I)
_CORNER = re.compile(r"[^\d(+-]*|unnamed.*", re.I)  # the title of a column of names, beside numbered ones


class Table:
    """`headers` are the rows above the values, and `judged` the first rows of values, or all of them."""

    def __init__(self, text: str) -> None:
        self.lines = Lines(text)
        self.guesses: list[str] = []
        top, last = _first_rows(self.lines), list(self.lines.rows(max(len(self.lines) - 2, 0)))
        self._margin = min((_leading_empties(row) for row in top), default=0)
        top, last = [list(map(self._without_margin, rows)) for rows in (top, last)]
        self._first = self._count_headers(top, max((len(row.cells) for row in last), default=0))
        self.count = len(self.lines) - self._first
        if self.count > 1 and last[-1].cells and _SUMMARY.fullmatch(last[-1].cells[0]):
            self.guesses.append(f"line {last[-1].line} is left out as a summary")
            self.count -= 1
        self.headers = [row.cells for row in top[: self._first]]
        self.judged = top[self._first : self._first + self.count]
        if self.headers and all(len(header) == 1 for header in self.headers[-2:]) and self.is_all_judged:
            self.judged = _joined_at_decimal_commas(self.judged)
        self._widest = max(self.judged, key=lambda row: len(row.cells))
        self.width = len(self._widest.cells)
        self.judged = list(map(self._filled, self.judged))

    @property
    def is_all_judged(self) -> bool:
        return len(self.judged) == self.count

    def rows(self) -> Iterator[Row]:
        """Every row of values, each with `width` cells."""
        yield from self.judged
        rest = islice(self.lines.rows(self._first + len(self.judged)), self.count - len(self.judged))
        yield from map(self._filled, map(self._without_margin, rest))

    def _without_margin(self, row: Row) -> Row:
        if any(row.cells[: self._margin]):
            raise InputError(f"line {row.line} starts further left than the lines above it")
        return Row(row.line, row.cells[self._margin :], row.extent - self._margin)

    def _filled(self, row: Row) -> Row:
        first = self.judged[0]
        if not len(row.cells) <= self.width <= row.extent:
            odd, usual = (self._widest, first) if row is first and self._is_outlier() else (row, self._widest)
            raise InputError(
                f"line {odd.line} has {len(odd.cells)} values, but line {usual.line} has {len(usual.cells)}"
            )
        return row._replace(cells=row.cells + [""] * (self.width - len(row.cells)))

    def _is_outlier(self) -> bool:
        return 2 * sum(len(row.cells) == self.width for row in self.judged) <= len(self.judged)

    def _count_headers(self, rows: list[Row], width: int) -> int:
        is_under_header = is_numbered = False
        for index, row in enumerate(rows):
            if _is_data(row, width, is_under_header, rows[-1]):
                if is_numbered or not self._numbers_the_columns(row, rows[index + 1 :]):
                    return index
                is_numbered = True
            is_under_header = is_under_header or len(row.cells) >= width
        raise InputError("holds no numbers")

    def _numbers_the_columns(self, row: Row, below: list[Row]) -> bool:
        """Whether `row` is a header like the 0, 1, 2 that pandas writes, or the times of the symbols."""
        cells = row.cells
        numbered = [index for index, cell in enumerate(cells) if not _CORNER.fullmatch(cell)]
        titles = [cells[index] for index in numbered]
        if not below or not titles or len(below[0].cells) > len(cells) + 1:
            return False
        if len(titles) <= 2:  # 1 and 1,2 are likelier data
            if len(titles) < len(cells):
                return counts_up(titles) and bool(DEVICE_TITLE.fullmatch(cells[0]))
            is_complex = all("j" in cell for cell in below[0].cells)
            return len(below[0].cells) == len(cells) and (
                cells == ["0"] or (cells == ["0", "1"] and is_complex)
            )
        if not (counts_up(titles) or _rises_evenly(titles[::2] if titles[::2] == titles[1::2] else titles)):
            return False
        if len(titles) < len(cells):
            return True
        if below[0].cells != cells and _rises_evenly(below[0].cells):  # then that is how its values are
            return False
        values = {cell for one in below[:100] for cell in one.cells[1:] if is_meant_as_value(cell)}
        if not all(value.lstrip("-").isdecimal() for value in values) and counts_up(titles):
            return True
        if len(titles) < _SURELY_A_HEADER and _could_be_among(titles, values):
            if len(titles) == 3 and titles[0] != "0":
                return False
            raise InputError(
                f"line {row.line} ({_sample(titles)}) could be a header or the first device: delete it if it is a "
                "header, or else put a header such as s0,s1,... above it"
            )
        self.guesses.append(f"line {row.line} ({_sample(titles)}) is left out as a header")
        return True


def is_meant_as_value(cell: str) -> bool:
    return bool(_MEANT_AS_VALUE.fullmatch(cell)) or parse_number(cell) is not None


def counts_up(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, or 1, 2, 3."""
    first = parse_number(cells[0])
    return first in (0, 1) and all(parse_number(cell) == first + step for step, cell in enumerate(cells))


def _first_rows(lines: Lines) -> list[Row]:
    rows, cells = [], 0
    for row in lines.rows():
        rows.append(row)
        if (cells := cells + row.extent) > _JUDGED_CELLS and len(rows) > 3:
            break
    return rows


def _leading_empties(row: Row) -> int:
    return next((index for index, cell in enumerate(row.cells) if cell), row.extent)


def _is_data(row: Row, width: int, is_under_header: bool, last: Row) -> bool:
    """A row with a bad or missing value is still data: skipping it would renumber every device."""
    if {cell.lower() for cell in row.cells} - {""} == {"i", "q"}:
        return False
    values, count = sum(map(is_meant_as_value, row.cells)), len(row.cells)
    if is_under_header and count < width <= row.extent:
        is_only_a_name = count == 1 and bool(last.cells) and not is_meant_as_value(last.cells[0])
        return is_only_a_name or 3 * values >= count
    if count > width > 1:  # it may have a note that the last rows lack
        return 2 * values > count or (count <= last.extent and 3 * values >= count)
    return values == count or (count == width and 3 * values >= width)


def _rises_evenly(cells: list[str]) -> bool:
    numbers = [number.real for number in map(parse_number, cells) if number is not None and not number.imag]
    if len(numbers) != len(cells) or len(cells) < _LEAST_EVEN_RISE:
        return False
    step = (numbers[-1] - numbers[0]) / (len(numbers) - 1)
    return step > 0 and all(math.isclose(b - a, step, rel_tol=_EVEN_TOLERANCE) for a, b in pairwise(numbers))


def _could_be_among(titles: list[str], values: set[str]) -> bool:
    """Whether the rows below hold real numbers as large, as if the first were one of them."""
    numbers = [number.real for number in map(parse_number, values) if number is not None and not number.imag]
    largest = max(map(abs, numbers), default=0)
    return len(numbers) == len(values) and largest > max(abs((parse_number(titles[-1]) or 0j).real) / 2, 1)


def _sample(cells: list[str]) -> str:
    return ", ".join(cell[:20] for cell in cells[:3]) + ", ..." * (len(cells) > 3)


def _joined_at_decimal_commas(rows: list[Row]) -> list[Row]:
    """A single column has no separator, so under a single title a comma is a decimal mark."""
    joined = [Row(row.line, [",".join(row.cells)], 1) for row in rows]
    is_one_column = all(_COMMA_DECIMAL.fullmatch(row.cells[0]) for row in joined)
    return (
        joined
        if is_one_column and not (len(rows) > 3 and counts_up([row.cells[0] for row in rows]))
        else rows
    )
