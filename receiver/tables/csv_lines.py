"""Find the lines of a text table, and split them into cells only on demand: cells take ten times the memory."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from receiver.errors import InputError
from receiver.limits import MAX_DEVICES

_MAX_LINES = 3 * MAX_DEVICES  # with room for empty ones
_MAX_LINES_OF_A_ROW = 2100  # a line break in each title of the widest table
# But not #DIV/0! or a column titled #.
_COMMENT = re.compile(r'\s*(#(?!N/A|[A-Z/0]+[!?]|[,;\t])|%|//|"?sep=)')
_CONTENT = re.compile(r'[^\s,;|"]')
_RULE = re.compile(r"(?=.{0,8}(--|==))[-=+:|\s]*")  # under a Markdown header
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t ])"(?:[^"]|"")*+$')


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    extent: int  # how many cells it has with those


class _Line(NamedTuple):
    number: int
    start: int
    stop: int


class Lines:
    """The lines that have content, without comments."""

    def __init__(self, text: str) -> None:
        if text.count("\n") > _MAX_LINES:
            raise InputError(f"has more than {_MAX_LINES} lines; the limit is {MAX_DEVICES} devices")
        self._text = text
        self._lines: list[_Line] = []
        self._comments: list[_Line] = []
        self.empty: list[int] = []  # the numbers of the lines with no content
        for line in self._whole_lines():
            if not _CONTENT.search(text, line.start, line.stop):
                self.empty.append(line.number)
            elif comment := _COMMENT.match(text, line.start, line.stop):
                self._comments.append(line._replace(start=comment.end()))
            elif not _RULE.fullmatch(text, line.start, line.stop):
                self._lines.append(line)
        self.separator = _separator([text[line.start : line.stop] for line in self._lines[-2:]])
        self.may_have_commas_in_cells = "," in text and (self.separator != "," or '"' in text)

    def __len__(self) -> int:
        return len(self._lines)

    def rows(self, first: int = 0) -> Iterator[Row]:
        return map(self._row, islice(self._lines, first, None))

    def comment_above(self, line_number: int) -> list[str]:
        """The cells of the last comment before a line: numpy writes its header as one."""
        above = [line for line in self._comments if line.number < line_number]
        if not above or above[-1].stop - above[-1].start > _MAX_LINES:
            return []
        return re.split(r"[,;|\s]+", self._text[above[-1].start : above[-1].stop].strip())

    def _whole_lines(self) -> Iterator[_Line]:
        """A line goes on past a line break that is inside quotes."""
        text, start, number = self._text, 0, 1
        while start < len(text):
            stop = self._line_end(start)
            is_open = text.count('"', start, stop) % 2 and _OPEN_QUOTE.search(text[start:stop])
            if is_open and not _COMMENT.match(text, start, stop):
                stop = self._end_of_quotes(stop)
            yield _Line(number, start, stop)
            start, number = stop + 1, number + 1 + text.count("\n", start, stop)

    def _line_end(self, start: int) -> int:
        return end if (end := self._text.find("\n", start)) >= 0 else len(self._text)

    def _end_of_quotes(self, stop: int) -> int:
        """Where the line ends that closes the quotes. A stray quote in a title is never closed."""
        end = stop
        for _ in range(_MAX_LINES_OF_A_ROW):
            start, end = end, self._line_end(end + 1)
            if self._text.count('"', start, end) % 2:
                return end
        return stop

    def _row(self, line: _Line) -> Row:
        text = self._text[line.start : line.stop].replace("\n", " ")
        is_spaced = self.separator == " "
        if (len(text.split(maxsplit=_MAX_LINES)) if is_spaced else text.count(self.separator)) > _MAX_LINES:
            raise InputError(
                f"line {line.number} has more than {_MAX_LINES} values; the limit is {MAX_DEVICES} devices"
            )
        if is_spaced:
            text = re.sub(r"[ \t]{2,}|\t", " ", text.strip()).replace(" + ", "+").replace(" - ", "-")
        try:
            cells = list(
                map(str.strip, next(csv.reader([text], delimiter=self.separator, skipinitialspace=True)))
            )
        except csv.Error as error:
            raise InputError(f"line {line.number}: {error}") from None
        extent = len(cells)
        while cells and not cells[-1]:
            cells.pop()
        return Row(line.number, cells, extent)


def _separator(last_lines: list[str]) -> str:
    """Judged at the end of the file, since a title may hold any punctuation."""
    unquoted = [re.sub(r'"[^"]*"', "0", line[:_MAX_LINES]) for line in last_lines]
    for separator in ";|":
        if unquoted and separator in unquoted[-1]:
            return separator
    if any("\t" in line.strip() and not re.search(r",\s|\s,", line) for line in unquoted):
        return "\t"
    return "," if unquoted and "," in unquoted[-1] else " "
