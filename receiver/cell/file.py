"""The cell file: TOML that names its tables by paths relative to itself."""

import difflib
import json
import re
import reprlib
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from receiver import limits
from receiver.cell import checks, prach_checks
from receiver.cell.prach_standards import PREAMBLE_COUNT
from receiver.errors import InputError
from receiver.tables import read_table
from receiver.tables.text import UNDECODABLE, read_text

VERSION = 1


def check_version(version: object) -> int:
    if isinstance(version, str):
        raise InputError(
            f"version must be a number, not the text {reprlib.repr(version)}: write version = {VERSION}, "
            "without quotes"
        )
    if isinstance(version, bool) or not isinstance(version, int | float | np.number) or version != VERSION:
        raise InputError(
            f"version is {reprlib.repr(version)}, but this release reads only version = {VERSION}"
        )
    return VERSION


def read(path: Path, known_keys: Sequence[str], prach_keys: Sequence[str]) -> dict[str, Any]:
    """The arguments for `Cell`. A table of the wrong size is refused from its header alone."""
    keys = _parse(read_text(path, limits.MAX_CELL_FILE_BYTES))
    check_version(keys.get("version", VERSION))  # first, since a later version may have other keys
    _check_keys(keys, known_keys, prach_keys)

    def load(key: str, check_shape: Callable[[tuple[int, ...]], None]) -> None:
        if isinstance(keys.get(key), str):
            keys[key] = read_table(path.parent, keys[key], key, check_shape)

    if "prach" in keys:
        load("rx_power", lambda shape: checks.rx_power_shape(shape, (PREAMBLE_COUNT, 0)))
        return keys
    max_delay = checks.whole_number("max_delay", keys["max_delay"], 0, limits.MAX_DELAY)
    load("preambles", lambda shape: checks.preamble_shape(shape, max_delay))
    keys["preambles"] = checks.preambles(keys["preambles"], max_delay)
    load("rx_power", lambda shape: checks.rx_power_shape(shape, keys["preambles"].shape))
    return keys


def write(path: Path, keys: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(_lines(path, keys)), encoding="utf-8")


def _lines(path: Path, keys: Mapping[str, Any]) -> Iterator[str]:
    """A section must be the last of the keys."""
    for key, value in keys.items():
        if isinstance(value, np.ndarray):
            table = path.parent / f"{path.stem}.{key}.npy"
            np.save(table, value)
            value = table.name
        if isinstance(value, Mapping):
            yield f"\n[{key}]\n"
            yield from _lines(path, value)
        elif value is not None:
            yield f"{key} = {json.dumps(value, ensure_ascii=False)}\n"  # JSON's scalars are TOML too


def _parse(text: str) -> dict[str, Any]:
    try:
        parsed = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        raise InputError(f"not valid TOML: {error}" + (f": {line[:80]!r}" if line else "")) from None
    keys = {key.lower(): value for key, value in parsed.items()}
    if len(keys) < len(parsed):
        raise InputError("a key is given twice, in different letter case")
    return keys


def _check_keys(keys: Mapping[str, Any], known_keys: Sequence[str], prach_keys: Sequence[str]) -> None:
    for key, value in keys.items():
        if key == "prach":
            # Checked here, as it may hold a key that is missed below.
            prach_checks.table(value, prach_keys, known_keys)
        elif isinstance(value, dict):
            raise InputError(f"{key!r} is a section, but a cell file's keys go at the top, or under [prach]")
        if key in prach_keys:
            raise InputError(f"{key} is a key of random access: it goes below a line [prach]")
        if key not in known_keys:
            close = difflib.get_close_matches(key, known_keys, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known_keys)}"
            raise InputError(f"unknown key {key!r}; {hint}")
        if isinstance(value, str) and UNDECODABLE in value:
            raise InputError(f"the value of {key} is not UTF-8: save the file as UTF-8")
        if isinstance(value, str) and key != "id" and not value.isprintable():
            raise InputError(
                f"{key} is {value!r}, with a control character: write paths with / instead of \\"
            )
    required = ["antennas"] if "prach" in keys else ["antennas", "max_delay", "preambles"]
    if missing := [key for key in required if key not in keys]:
        raise InputError(f"missing key: {', '.join(missing)}")
