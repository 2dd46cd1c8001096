"""The text that Octave's `save` writes by default.

Each variable is a few `# key: value` lines and then its values: row by row after `rows` and `columns`,
or one to a line, first axis fastest, after `ndims` and a line of sizes. A struct's fields follow it.
"""

import array
import functools
import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver import limits
from receiver.errors import InputError
from receiver.tables.files import decoding, quoted
from receiver.tables.stored import MAX_NESTING, MAX_VARIABLES, Shape, StoredArray, along
from receiver.tables.text import decode_text, read_text

_VARIABLE = re.compile(r"^[#%] name: *(\S+) *\n+[#%] type: *(?:global )?(.*)\n", re.M)
_KEY = re.compile(r"\s*[#%] (?:(rows|columns|length): *(\d+)|ndims: *\d+\s*\n([ \t\d]+))")
_NUMERIC = re.compile(r"(float )?(complex )?(matrix|scalar)|u?int\d+ (matrix|scalar)")
_VALUE = re.compile(r"[^\s(),]+")
_COMMENT = re.compile("[#%]")


def is_octave_text(head: bytes) -> bool:
    try:
        return bool(_VARIABLE.search(decode_text(head)))
    except InputError:
        return False


def octave_arrays(path: Path, _: ExitStack) -> dict[str, StoredArray]:
    text = read_text(path, limits.MAX_TEXT_BYTES)
    with decoding("Octave's text format"):
        return dict(_arrays(text))


def _arrays(text: str) -> Iterator[tuple[str, StoredArray]]:
    parents: list[tuple[str, int]] = []  # each open struct or cell array, and how many members are to come
    for count, variable in enumerate(_VARIABLE.finditer(text)):
        if count >= MAX_VARIABLES or len(parents) > MAX_NESTING:
            raise InputError(f"has over {MAX_VARIABLES} variables, or nests them over {MAX_NESTING} deep")
        while parents and parents[-1][1] <= 0:
            parents.pop()
        name, kind = variable[1], variable[2].strip()
        if parents:
            parent, remaining = parents.pop()
            parents.append((parent, remaining - 1))
            name = f"{parent}.{name}"
        keys, listed, start = _keys(text, variable.end())
        shape = listed or (keys.get("rows", 1), keys.get("columns", 1))
        if kind in ("scalar struct", "struct", "cell"):
            parents.append((name, keys.get("length", math.prod(shape))))
        elif _NUMERIC.fullmatch(kind) and "<cell-element>" not in name:
            yield name, _array(text, start, shape, "complex" in kind, by_column=bool(listed))


def _keys(text: str, position: int) -> tuple[dict[str, int], Shape, int]:
    """A variable's counts, the sizes that follow `ndims`, and where its values start."""
    keys, listed = {}, Shape()
    while found := _KEY.match(text, position):
        if found[1]:
            keys[found[1]] = int(found[2])
        else:
            listed = tuple(map(int, found[3].split(maxsplit=MAX_NESTING)))
        position = found.end()
    return keys, listed, position


def _array(text: str, start: int, shape: Shape, is_complex: bool, by_column: bool) -> StoredArray:
    @functools.cache
    def whole() -> NDArray[Any]:
        end = _COMMENT.search(text, start)
        found = _VALUE.finditer(text, start, end.start() if end else len(text))
        parts = np.array(array.array("d", map(_number, found)))
        if len(parts) != (expected := math.prod(shape) * (1 + is_complex)):
            raise InputError(f"holds {len(parts)} numbers where its header announces {expected}")
        values: NDArray[Any] = parts.view(np.complex128) if is_complex else parts
        return values.reshape(shape, order="F" if by_column else "C")

    type_name = "complex128" if is_complex else "float64"
    return StoredArray(shape, lambda axis, first, stop: whole()[along(axis, first, stop)], type_name)


def _number(found: re.Match[str]) -> float:
    try:
        return math.nan if found[0] == "NA" else float(found[0])
    except ValueError:
        line = found.string.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line}: {quoted(found[0])} is not a number as Octave writes it") from None
