"""Complex arrays that are stored as two real parts: in two fields, two variables, or along an axis."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.tables.stored import StoredArray, along, joined

_PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("i", "q"), ("r", "i"))


def part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary field, if `dtype` is a record of just those."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    if len(dtype.names or ()) != 2:
        return None
    return next(((names[a], names[b]) for a, b in _PART_NAMES if names.keys() == {a, b}), None)


def from_fields(array: StoredArray, dtype: np.dtype[Any]) -> StoredArray:
    """`array` itself, unless its `dtype` has `part_fields`."""
    if (fields := part_fields(dtype)) is None:
        return array

    def read(axis: int, start: int, stop: int) -> NDArray[Any]:
        part = array.read(axis, start, stop)
        return joined(part[fields[0]], part[fields[1]])

    return replace(array, read=read, type_name=f"complex {dtype[0].name}")


def from_axis(array: StoredArray, parts_axis: int) -> StoredArray:
    """The complex array without `parts_axis`, whose two entries are the real and the imaginary part."""

    def read(axis: int, start: int, stop: int) -> NDArray[Any]:
        return joined(*np.moveaxis(array.read(axis + (axis >= parts_axis), start, stop), parts_axis, 0))

    shape = array.shape[:parts_axis] + array.shape[parts_axis + 1 :]
    return replace(array, shape=shape, read=read, type_name=f"complex {array.type_name}")


def from_variables(real: StoredArray, imaginary: StoredArray) -> StoredArray:
    if not _could_be_parts(real, imaginary):
        raise InputError(
            f"{real.name!r} and {imaginary.name!r} must be real and of one shape to be I and Q, but are "
            f"{real.type_name} {real.shape} and {imaginary.type_name} {imaginary.shape}"
        )

    def read(axis: int, start: int, stop: int) -> NDArray[Any]:
        parts = real.read(axis, start, stop), imaginary.read(axis, start, stop)
        present = along(axis, 0, min(part.shape[axis] for part in parts))
        return joined(parts[0][present], parts[1][present])

    return StoredArray(real.shape, read, f"complex {real.type_name}", f"{real.name},{imaginary.name}")


def with_parts_joined(arrays: Mapping[str, StoredArray]) -> dict[str, StoredArray]:
    """`arrays`, with variables such as `I` and `Q`, or `yRe` and `yIm`, replaced by the one they make."""
    result, by_name = dict(arrays), {name.lower(): array for name, array in arrays.items()}
    for name, real in arrays.items():
        for other in filter(None, map(by_name.get, _imaginary_names(name.lower()))):
            if name in result and other.name in result and _could_be_parts(real, other):
                whole = from_variables(result.pop(name), result.pop(other.name))
                result[whole.name] = whole
    return result


def _imaginary_names(name: str) -> list[str]:
    return [
        name[: found.start()] + imaginary + name[found.end() :]
        for real, imaginary in _PART_NAMES
        for found in re.finditer(real, name)
    ]


def _could_be_parts(real: StoredArray, imaginary: StoredArray) -> bool:
    return real.shape == imaginary.shape and not (real.is_complex or imaginary.is_complex)
