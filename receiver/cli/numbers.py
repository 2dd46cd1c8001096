"""Argument types that refuse a number out of range in the user's own terms, for both programs."""

import argparse
import math
from collections.abc import Callable
from typing import TypeVar

_Number = TypeVar("_Number", int, float)


def at_least(kind: type[_Number], low: float, at_most: float = math.inf) -> Callable[[str], _Number]:
    span = f", {low:g} or more" if at_most == math.inf else f" from {low:g} to {at_most:g}"
    return _checked(kind, lambda value: low <= value <= at_most, span)


def above(kind: type[_Number], low: float) -> Callable[[str], _Number]:
    return _checked(kind, lambda value: value > low, f" above {low:g}")


def _checked(
    kind: type[_Number], is_in_range: Callable[[float], bool], span: str
) -> Callable[[str], _Number]:
    def parse(text: str) -> _Number:
        try:
            if is_in_range(value := kind(text)) and abs(value) != math.inf:
                return value
        except ValueError:
            pass
        noun = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"must be {noun}{span}, not {text!r}")

    return parse
