"""A table of numbers in text, with or without a header and columns that only describe the devices."""

import logging
import re
from collections.abc import Callable

import numpy as np

from receiver.array_types import ComplexArray
from receiver.errors import InputError
from receiver.tables.csv_columns import check_numbering, value_columns
from receiver.tables.csv_headers import check_order, has_paired_columns, refuse_decibels, title_rows
from receiver.tables.csv_numbers import parse_number, without_grouping
from receiver.tables.csv_rows import Table
from receiver.tables.files import quoted
from receiver.tables.stored import Shape

log = logging.getLogger(__name__)

_GUESSES_NAMED, _EMPTY_LINES_NAMED = 5, 3  # at most, so that a message stays a line


def parse_csv(
    text: str, key: str, check_shape: Callable[[Shape], None], name: str = "the table"
) -> ComplexArray:
    """The values for the cell's `key`. What had to be guessed is logged, as a warning about `name`."""
    table = Table(text)
    headers = title_rows(table, key)
    columns = value_columns(table, headers, key)
    value_headers = [[titles[column] for column in columns] for titles in headers]
    for titles in value_headers:
        refuse_decibels(titles)
        check_order(titles)
    is_paired = has_paired_columns(value_headers)
    try:
        check_shape((table.count, len(columns) // (2 if is_paired else 1)))
    except InputError as error:
        raise InputError("; ".join([str(error), *_remarks(table)])) from None
    check_numbering(table, headers)
    values = _values(table, columns, value_headers[0] if headers else [""] * len(columns))
    if table.guesses:
        log.warning("%s: %s", name, "; ".join(table.guesses[:_GUESSES_NAMED]))
    with np.errstate(invalid="ignore"):  # infinity is refused later, by device
        return values[:, ::2] + 1j * values[:, 1::2] if is_paired else values


def _remarks(table: Table) -> list[str]:
    """What may explain a table of the wrong size."""
    first, last = table.judged[0].line - bool(table.headers), table.judged[-1].line
    empty = [line for line in table.lines.empty if first <= line < last]
    remarks = table.guesses[:_GUESSES_NAMED]
    if len(empty) <= _EMPTY_LINES_NAMED:
        remarks += [f"line {line} is empty" for line in empty]
    if len(table.headers) > 1:
        remarks.append(f"the values are taken to start at line {table.judged[0].line}")
    return remarks


def _values(table: Table, columns: list[int], titles: list[str]) -> ComplexArray:
    plain: Callable[[str], str] = str
    if table.lines.may_have_commas_in_cells or table.width == 1:
        plain = without_grouping((row.line, row.cells[column]) for row in table.rows() for column in columns)
    values = np.empty((table.count, len(columns)), np.complex128)
    for index, (line, cells, _) in enumerate(table.rows()):
        numbers = [parse_number(plain(cells[column])) for column in columns]
        if None in numbers:
            bad = numbers.index(None)
            raise InputError(f"line {line}: {_fault(cells[columns[bad]], titles[bad], columns[bad])}")
        values[index] = numbers
    return values


def _fault(cell: str, title: str, column: int) -> str:
    if not cell:
        return f"an empty cell in column {quoted(title) if title else column + 1}: every device needs a value"
    hint = "; write a negative one with a minus sign" if re.fullmatch(r"\([\d.,]+\)", cell) else ""
    return f"{quoted(cell)} is not a number{hint}"
