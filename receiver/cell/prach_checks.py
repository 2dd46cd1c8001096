"""The checks of the `[prach]` table's keys. Each returns the value as it is kept, or raises `InputError`."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from receiver import limits
from receiver.cell import checks
from receiver.cell import prach_standards as standards
from receiver.errors import InputError

_REQUIRED = ("standard", "format", "root_sequence_index", "zero_correlation_zone")
_UNRESTRICTED = ("false", "0", "none", "unrestricted", "unrestrictedset", "unrestricted_set")
_MAX_CARRIER_PRBS = 275


def table(given: object, known_keys: Sequence[str], cell_keys: Sequence[str]) -> dict[str, Any]:
    """The arguments for `Prach`."""
    if not isinstance(given, Mapping):
        raise InputError(f"prach must be a table of keys, written under [prach], not {reprlib.repr(given)}")
    keys = {str(key).lower(): value for key, value in given.items()}
    if len(keys) < len(given):
        raise InputError("a key of [prach] is given twice, in different letter case")
    for key in [key for key in keys if key not in known_keys]:
        plain = key.replace("_", "").replace("-", "")
        if "restricted" in plain or "highspeed" in plain:
            if str(keys.pop(key)).lower() in _UNRESTRICTED:
                continue
            raise InputError(f"{key}: restricted sets, for high-speed cells, are not supported")
        if plain in ("ncs", "cyclicshift"):
            raise InputError(f"{key}: give zero_correlation_zone, the broadcast index from 0 to 15, not N_CS")
        close = difflib.get_close_matches(key, known_keys, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"its keys are {', '.join(known_keys)}"
        if key in cell_keys and key != "max_freq_offset":
            hint = "a key of the cell goes above the line [prach]"
        raise InputError(f"unknown key {key!r} in [prach]; {hint}")
    if missing := [key for key in _REQUIRED if key not in keys]:
        raise InputError(f"missing key in [prach]: {', '.join(missing)}")
    return keys


def refuse_replaced_keys(names: Iterable[str]) -> None:
    for name in names:
        hint = ", and give max_freq_offset_hz in [prach]" if name == "max_freq_offset" else ""
        raise InputError(f"a cell with [prach] takes its signals from the standard: leave out {name}{hint}")


def choice(name: str, value: object, options: Sequence[str]) -> str:
    for option in options:
        if isinstance(value, str) and value.strip().lower() == option.lower():
            return option
    listed = ", ".join(f'"{option}"' for option in options)
    raise InputError(f"{name} must be one of {listed}, not {reprlib.repr(value)}")


def preamble_format(value: object, standard: str) -> str:
    name = str(value) if isinstance(value, int) else value
    if (standard, name) == ("lte", "4"):
        raise InputError('LTE format 4, of the special subframe, is not supported: only "0" to "3"')
    return choice(f"format of {standard.upper()}", name, list(standards.FORMATS[standard]))


def subcarrier_spacing(value: object, format_name: str, fixed_hz: float | None) -> float:
    if fixed_hz is not None:
        if value is not None and checks.number("subcarrier_spacing_hz", value) != fixed_hz:
            raise InputError(
                f"format {format_name} has subcarriers {fixed_hz:g} Hz apart: leave out subcarrier_spacing_hz, "
                "which is for the short formats (that of an NR uplink's data is carrier_spacing_hz)"
            )
        return fixed_hz
    if value is None:
        raise InputError(
            f"format {format_name} needs subcarrier_spacing_hz: {_either(standards.SHORT_SPACINGS_HZ)}"
        )
    return _spacing("subcarrier_spacing_hz", value, standards.SHORT_SPACINGS_HZ)


def carrier_spacing(value: object, standard: str, spacing_hz: float) -> float | None:
    if value is None:
        return None
    options = (
        [standards.BASIC_SPACING_HZ] if standard == "lte" else standards.NR_GUARD_SUBCARRIERS[spacing_hz]
    )
    return _spacing("carrier_spacing_hz", value, list(options))


def zone_index(value: object, fixed_spacing_hz: float | None) -> int:
    shifts = standards.CYCLIC_SHIFTS[fixed_spacing_hz]
    index = checks.number("zero_correlation_zone", value)
    if index not in range(len(shifts)):
        hint = f": for N_CS = {index:g}, write {shifts.index(int(index))}" if index in shifts else ""
        raise InputError(
            f"zero_correlation_zone is {index:g}, but must be the broadcast index from 0 to 15, "
            f"not N_CS itself{hint}"
        )
    return int(index)


def max_freq_offset(value: object, spacing_hz: float) -> float:
    offset, limit = checks.number("max_freq_offset_hz", value), limits.MAX_PRACH_OFFSET * spacing_hz
    if not 0 <= offset <= limit:
        raise InputError(
            f"max_freq_offset_hz must be from 0 to the limit of {limit:g} ({limits.MAX_PRACH_OFFSET} "
            f"subcarriers), not {offset:g}"
        )
    return offset


def refuse_for_subcarriers(keys: Mapping[str, object]) -> None:
    if given := [key for key, value in keys.items() if value is not None]:
        raise InputError(f'input = "subcarriers" has no use for {" or ".join(given)}: leave it out')


def sample_rate(value: object) -> float:
    if value is None:
        raise InputError('[prach] needs sample_rate in Hz, or input = "subcarriers"')
    rate = checks.number("sample_rate", value)
    if not 1e6 <= rate <= limits.MAX_SAMPLE_RATE:
        raise InputError(
            f"sample_rate is in Hz, such as 30.72e6, from 1e6 to the limit of "
            f"{limits.MAX_SAMPLE_RATE / 1e6:g}e6, not {rate:g}"
        )
    return rate


def resource_blocks(carrier_prbs: object, first_prb: object) -> tuple[int | None, int | None]:
    if carrier_prbs is None and first_prb is None:
        return None, None
    if carrier_prbs is None or first_prb is None:
        raise InputError("carrier_prbs and first_prb go together: give both, or first_subcarrier_hz")
    count = checks.whole_number("carrier_prbs", carrier_prbs, 1, _MAX_CARRIER_PRBS)
    return count, checks.whole_number("first_prb", first_prb, 0, count - 1)


def first_subcarrier_of_prb(
    prb: int, prbs: int, standard: str, carrier_spacing_hz: float | None, spacing_hz: float, length: int
) -> float:
    """For a radio that is tuned to the middle of the carrier."""
    if standard == "lte":
        carrier_spacing_hz, guard = standards.BASIC_SPACING_HZ, standards.LTE_GUARD_SUBCARRIERS
    elif carrier_spacing_hz is None:
        raise InputError("in NR, first_prb needs carrier_spacing_hz, the spacing of the uplink's data")
    else:
        guard = standards.NR_GUARD_SUBCARRIERS[spacing_hz][carrier_spacing_hz]
    prb_hz = standards.SUBCARRIERS_PER_PRB * carrier_spacing_hz
    if (guard + length) * spacing_hz > (prbs - prb) * prb_hz:
        raise InputError(f"from first_prb {prb} on, the preamble does not fit in carrier_prbs {prbs}")
    return (prb - prbs / 2) * prb_hz + guard * spacing_hz


def first_subcarrier(value: object, from_broadcast: float | None) -> float:
    if value is None:
        if from_broadcast is None:
            raise InputError("[prach] needs first_subcarrier_hz, or carrier_prbs and first_prb")
        return from_broadcast
    frequency = checks.number("first_subcarrier_hz", value)
    if from_broadcast not in (None, frequency):
        raise InputError(
            f"first_subcarrier_hz is {frequency:.10g}, but carrier_prbs and first_prb put it at "
            f"{from_broadcast:.10g}: give one or the other"
        )
    return frequency


def band_inside_rate(first_hz: float, spacing_hz: float, length: int, rate: float) -> None:
    last_hz = first_hz + (length - 1) * spacing_hz
    if first_hz < -rate / 2 or last_hz >= rate / 2:
        remedy = "first_subcarrier_hz counts from the input's DC, not from 0 Hz on the air"
        if length * spacing_hz > rate:
            remedy = f"this format needs at least {length * spacing_hz / 1e6:g} MS/s"
        raise InputError(
            f"the preamble's band, {first_hz / 1e6:g} to {last_hz / 1e6:g} MHz, lies outside the "
            f"{-rate / 2e6:g} to {rate / 2e6:g} MHz that sample_rate covers: {remedy}"
        )


def _spacing(name: str, value: object, options: Sequence[float]) -> float:
    spacing = checks.number(name, value)
    if spacing not in options:
        raise InputError(f"{name} must be {_either(options)} here, in Hz, not {spacing:g}")
    return spacing


def _either(options: Sequence[float]) -> str:
    return " or ".join(f"{option:g}" for option in options)
