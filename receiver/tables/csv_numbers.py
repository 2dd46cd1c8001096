"""Real and complex numbers as numpy, MATLAB and spreadsheets spell them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

from receiver.errors import InputError

_MAX_NUMBER_LENGTH = 200  # characters, which bounds the time of the patterns
_PLAIN = re.compile(r"[-+.\dej]+|\([-+.\de]+j\)")
_SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", ",": ".", "_": "?"})
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_GROUPING_SPACE = re.compile("(?<=\\d)['\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}](?=\\d{3})")
_IMAGINARY_UNIT = re.compile(r"(?:(?<=[\d.])\s*\*?\s*[IJij]|i)(?=\s*\)?$)")
_GROUPED_BY = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+([.,]\d+)?") for mark in ",."}


def parse_number(text: str) -> complex | None:
    """`1.5`, `1,5`, `1+2i`, `1 + 2i`, `(1+2j)` or `(1+-2j)`; None for anything else."""
    if len(text) > _MAX_NUMBER_LENGTH:
        return None
    if _PLAIN.fullmatch(text):  # the usual case, ten times quicker
        with suppress(ValueError):
            return complex(text)
    plain = _GROUPING_SPACE.sub("", text.translate(_SPELLINGS))
    plain = _IMAGINARY_UNIT.sub("j", _SPACED_SIGN.sub(r"\1", plain).replace("+-", "-"))
    if plain == "J" or (plain.startswith("(") and "j" not in plain):  # a spreadsheet's (1.5) is negative
        return None
    try:
        return complex(plain)
    except ValueError:
        return None


def without_grouping(cells: Iterable[tuple[int, str]]) -> Callable[[str], str]:
    """What takes thousands marks out of these (line, text) cells. Refuses a comma that could be either."""
    first_comma: tuple[int, str] | None = None
    first_mark, has_points = "", False
    only_groups = dict.fromkeys(",.", True)  # whether every cell with that mark could be grouped by it
    for line, text in cells:
        for mark in ",.":
            only_groups[mark] = only_groups[mark] and (
                mark not in text or bool(_GROUPED_BY[mark].fullmatch(text))
            )
        has_points = has_points or "." in text
        if "," in text:
            first_comma = first_comma or (line, text)
            first_mark = first_mark or (min(",.", key=text.index) if "." in text else "")
    if first_comma is None or not (has_points or only_groups[","]):
        return str
    if first_mark and only_groups[first_mark]:
        return lambda text: text.replace(first_mark, "")
    line, text = first_comma
    raise InputError(
        f"line {line}: the comma in {text!r} may be a decimal mark or not: write decimal points only"
    )
