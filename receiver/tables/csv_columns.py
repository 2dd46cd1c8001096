"""Tell the columns of a table's values from those that name, number or describe the devices."""

import re
from itertools import pairwise

from receiver.errors import InputError
from receiver.tables.csv_headers import Titles, as_key, series
from receiver.tables.csv_numbers import parse_number
from receiver.tables.csv_rows import DEVICE_TITLE, Table, counts_up, is_meant_as_value
from receiver.tables.files import quoted

# Titles that may stand over the devices' labels, but also over values.
_LABEL_TITLE = re.compile(
    r"(node|sensor|terminal|meter|tag|unit|station|tx|row|preamble|pilot|seq|sequence|serial|name|label|key|nr)"
    r"[ _-]?(index|no\.?|number|#)?|.*([ _-]id|(?-i:[a-z]I[dD]))|\w*(eui|addr|address)|(node|sensor|tag|u+)id|"
    r"mac|imsi|imei|rnti|unnamed.*",
    re.I,
)
_FEW_ROWS = 3  # so few whole numbers can rise by chance
_COMPARED_ROWS = 50  # and columns: enough to show what the symbols are like


def value_columns(table: Table, headers: list[Titles], key: str) -> list[int]:
    """All columns of values, or only the one whose title is `key` if every other has a title of its own."""
    if table.width == 1:
        return [0]
    titles = [_titles(headers, index) for index in range(table.width)]
    columns = [
        index for index in range(table.width) if not _is_labelled(table, index, titles[index], bool(headers))
    ]
    named = [index for index in columns if key in map(as_key, titles[index])]
    if len(named) == 1 and all(titles[index] for index in columns):
        return named
    if symbols := next(filter(None, map(series, headers)), None):
        # A header with merged cells has no title over every second column.
        strays = [index for index in columns if index not in symbols and titles[index]]
        for index in strays:
            _leave_out_stray(table, index, titles[index][0], sorted(symbols))
        columns = sorted(set(columns) - set(strays))
    for index in (columns[0], columns[-1]) if len(columns) > 1 else ():
        is_symbol = symbols and index in symbols and not all(map(is_meant_as_value, titles[index]))
        if not is_symbol and len(columns) > 1 and _holds_ids(table, index, columns):
            table.guesses.append(
                f"column {index + 1} ({_sample(table, index)}) is left out as the devices' numbers"
            )
            columns = [other for other in columns if other != index]
    return columns


def check_numbering(table: Table, headers: list[Titles]) -> None:
    """Numbers from 0 or 1 look like those that are reported, so they must be the rows' own."""
    for index in range(table.width if table.width > 1 else 0):
        if not (
            title := next(
                (one for one in _titles(headers, index) if _is_device_title(table, index, one)), None
            )
        ):
            continue
        cells = [row.cells[index] for row in table.rows()]
        if counts_up(cells) or not any(map(is_meant_as_value, cells)):
            continue
        numbers = _whole_numbers(cells)
        if len(set(cells)) < len(cells) or (numbers and min(numbers) <= 1):
            raise InputError(f"the column {title!r} must count up from 0 or 1: devices go in row order")
        table.guesses.append(
            f"the column {title!r} is left out, and devices are numbered by row: {quoted(cells[0])} is device 0"
        )


def _titles(headers: list[Titles], index: int) -> list[str]:
    """A first column without a title is an index, as pandas and R write it."""
    titles = [row[index] for row in headers if row[index]]
    return ["index"] if headers and index == 0 and not titles else titles


def _is_labelled(table: Table, index: int, titles: list[str], has_header: bool) -> bool:
    """Whether the title or the text in it shows that a column holds the devices' names, notes or numbers."""
    if not has_header and index:
        return False
    cells = [row.cells[index] for row in table.judged]
    if any(cells) and not any(map(is_meant_as_value, cells)):
        return True
    return any(_is_device_title(table, index, title) for title in titles)


def _is_device_title(table: Table, index: int, title: str) -> bool:
    if DEVICE_TITLE.fullmatch(title):
        return True
    if len(title) > 100 or not _LABEL_TITLE.fullmatch(title):
        return False
    cells = [row.cells[index] for row in table.judged]
    return len(set(cells)) == len(cells) and (bool(_whole_numbers(cells)) or None in map(parse_number, cells))


def _leave_out_stray(table: Table, index: int, title: str, symbols: list[int]) -> None:
    """Beside a series of titles, another is no symbol, unless its values are like theirs."""
    rows = table.judged[:_COMPARED_ROWS]
    cells = {row.cells[index] for row in rows}
    is_complex = any((parse_number(cell) or 0j).imag for cell in cells)
    if is_complex or cells <= {row.cells[other] for row in rows for other in symbols[:_COMPARED_ROWS]}:
        raise InputError(
            f"the column {title!r} could hold symbols or describe the devices: title it like the others, or delete it"
        )
    table.guesses.append(f"the column {title!r} is left out, since it is not titled like the others")


def _holds_ids(table: Table, index: int, columns: list[int]) -> bool:
    """Whether a column with no telling title holds different whole numbers, unlike the others."""
    numbers = _whole_numbers([row.cells[index] for row in table.judged])
    if len(numbers) < 2 or len(set(numbers)) < len(numbers):
        return False
    is_counting = all(b == a + 1 for a, b in pairwise(numbers))
    if is_counting and index == columns[0] and len(numbers) > _FEW_ROWS:
        return True
    rest = [other for other in columns[1:-1][:_COMPARED_ROWS] if other != index]
    others = [parse_number(row.cells[other]) or 0j for row in table.judged[:_COMPARED_ROWS] for other in rest]
    largest = max((max(abs(other.real), abs(other.imag)) for other in others), default=0)
    if len(rest) < 3 or max(numbers) <= (1 if is_counting else 3) * largest:
        return False
    if len(numbers) <= _FEW_ROWS:
        raise InputError(
            f"column {index + 1} ({_sample(table, index)}) could hold symbols or number the devices: "
            "add a header, such as device,s0,s1,..."
        )
    return True


def _whole_numbers(cells: list[str]) -> list[int]:
    """Empty unless every cell is one, from 0 up."""
    numbers = []
    for number in map(parse_number, cells):
        if number is None or number.imag or not (number.real >= 0 and number.real.is_integer()):
            return []
        numbers.append(int(number.real))
    return numbers


def _sample(table: Table, index: int) -> str:
    return ", ".join(row.cells[index][:20] for row in table.judged[:3]) + ", ..." * (table.count > 3)
