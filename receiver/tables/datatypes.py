"""The types of raw complex samples, by SigMF's names: what files and streams hold, and radios play."""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np

from receiver.array_types import ComplexArray
from receiver.errors import InputError
from receiver.tables.files import quoted


@dataclass(frozen=True)
class Datatype:
    """Each sample is I and then Q. Integers stay counts, and unsigned ones are centred on zero."""

    name: str
    part: np.dtype[Any]  # of I or Q alone

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize

    @property
    def is_integer(self) -> bool:
        return self.part.kind != "f"

    @property
    def full_scale(self) -> float:
        """The largest I or Q that a radio plays or records without clipping."""
        return float(self._half_range - 1) if self.is_integer else 1.0

    @property
    def _half_range(self) -> int:
        return 1 << (8 * self.part.itemsize - 1)

    def decode(self, data: bytes | bytearray | memoryview, antennas: int = 1) -> ComplexArray:
        """Whole samples, antenna index fastest, as (samples, antennas). May be a view of `data`.

        The result is complex64, but for `cf64`, which keeps its precision.
        """
        parts = np.frombuffer(data, self.part)
        if self.part.kind == "u":  # centred while still whole, since float32 holds only 24 bits
            parts = (parts ^ self.part.type(self._half_range)).view(f"i{self.part.itemsize}")
        size = 8 if self.part.itemsize == 8 else 4
        samples: ComplexArray = parts.astype(f"f{size}", copy=False).view(f"c{2 * size}")
        return samples.reshape(-1, antennas)

    def encode(self, samples: ComplexArray) -> bytes:
        """The reverse of `decode`. Integers are rounded, and clip as a converter does."""
        parts = np.ascontiguousarray(samples, np.complex128).view(np.float64)
        if self.is_integer:
            parts = np.rint(parts).clip(-self._half_range, self._half_range - 1)
        if self.part.kind == "u":
            parts += self._half_range
        return parts.astype(self.part).tobytes()


DATATYPES = {
    name: Datatype(name, np.dtype(f"{order}{kind}{bits // 8}"))
    for kind, widths in (("f", (32, 64)), ("i", (8, 16, 32)), ("u", (8, 16, 32)))
    for bits in widths
    for ending, order in ((("", "|"),) if bits == 8 else (("_le", "<"), ("_be", ">")))
    for name in (f"c{kind}{bits}{ending}",)
}
CF32 = DATATYPES["cf32_le"]

# What UHD, SoapySDR, GNU Radio, rtl_433, inspectrum and Universal Radio Hacker call them, also as suffixes.
_OTHER_NAMES = {
    other: DATATYPES[name]
    for name, others in {
        "cf32_le": "cf32 fc32 cfile complex complex64",
        "cf64_le": "cf64 fc64 complex128",
        "ci32_le": "ci32 cs32 sc32",
        "ci16_le": "ci16 cs16 sc16 complex32s",
        "ci8": "ci8_le ci8_be cs8 sc8 complex16s",
        "cu32_le": "cu32",
        "cu16_le": "cu16 complex32u",
        "cu8": "cu8_le cu8_be uc8 complex16u",
    }.items()
    for other in others.split()
}
_BY_ANY_NAME = DATATYPES | _OTHER_NAMES


def datatype_named(name: str) -> Datatype:
    """By SigMF's name, or by another usual one such as `sc16`."""
    plain = name.strip().lower()
    if plain in _BY_ANY_NAME:
        return _BY_ANY_NAME[plain]
    if plain.startswith("r") and f"c{plain[1:]}" in _BY_ANY_NAME:
        raise InputError(f"the datatype {name} is real; complex baseband is needed")
    raise InputError(f"{quoted(name)} is not a SigMF datatype: give one of {', '.join(DATATYPES)}")


def datatype_of_suffix(path: PurePath) -> Datatype | None:
    """The type that a name such as `capture.sc16` stands for."""
    return _BY_ANY_NAME.get(path.suffix.lower()[1:])
