"""Pick one array from a file that holds several."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from receiver.errors import InputError
from receiver.tables.complex_parts import from_variables, with_parts_joined
from receiver.tables.stored import StoredArray

_LISTED = 20


def choose_array(
    stored: Mapping[str, StoredArray],
    variable: str | None,
    is_likely: Callable[[StoredArray], bool],
    how_to_choose: str,
) -> StoredArray:
    """The array that `variable` names, or else the only one, or else the only likely one."""
    arrays = {name: replace(array, name=name) for name, array in stored.items()}
    if not arrays:
        raise InputError("holds no array of numbers (text, objects and pickles are not read)")
    if variable is not None:
        return _named(arrays, variable)
    candidates = list(with_parts_joined(arrays).values())
    if likely := list(filter(is_likely, candidates)):
        # A struct of settings beside the samples may well have a small field of a likely shape.
        largest_field = max((array.size for array in likely if _is_field(array)), default=0)
    else:
        likely, largest_field = candidates, 1
    outer = [array for array in likely if not _is_field(array)]
    if len(outer) == 1 and outer[0].size > largest_field:
        return outer[0]
    if len(likely) > 1:
        raise InputError(f"holds {_listing(likely)}: choose one with {how_to_choose}")
    return likely[0]


def _named(arrays: Mapping[str, StoredArray], variable: str) -> StoredArray:
    """`rx.iq` and `/rx/iq` are the same, and `I,Q` names the two parts of one array."""
    if variable in arrays:
        return arrays[variable]
    if variable.count(",") == 1:
        return from_variables(*(_named(arrays, part) for part in variable.split(",")))
    found = [array for name, array in arrays.items() if _dotted(name) == _dotted(variable)]
    if len(found) != 1:
        raise InputError(f"has no array of numbers named {variable!r}, only {_listing([*arrays.values()])}")
    return found[0]


def _dotted(name: str) -> str:
    return name.strip(" /").replace("/", ".")


def _is_field(array: StoredArray) -> bool:
    return any(mark in array.name for mark in ".{")


def _listing(arrays: list[StoredArray]) -> str:
    shown = arrays if len(arrays) <= _LISTED else sorted(arrays, key=lambda array: -array.size)[:_LISTED]
    rest = f" and {len(arrays) - _LISTED} more" if len(arrays) > _LISTED else ""
    return ", ".join(f"{array.name!r} {array.shape}" for array in shown) + rest
