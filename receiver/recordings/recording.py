"""What every format is reduced to: chunks of samples on the sample clock."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.frontend.options import FirstBlock
from receiver.tables import reading
from receiver.tables.datatypes import Datatype

_CHUNK_SAMPLES = 2**18  # 2 MiB of complex64


class Chunk(NamedTuple):
    start: int  # of its first sample; frame f's window starts at f * block_length * samples_per_symbol
    samples: ComplexArray  # (samples, M)


@dataclass(frozen=True)
class Recording:
    symbol_count: int  # of samples, which are symbols where samples_per_symbol is 1
    chunks: Callable[[], Iterator[Chunk]]  # in ascending order, with gaps but no overlap; can be called again
    description: str = ""  # what was read, in one line: format, variable, type and shape
    datatype: Datatype | None = None  # of raw, WAV and SigMF samples, before any scale
    sample_rate: float | None = None  # in Hz, where the file states one


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file does not say about itself."""

    variable: str | None = None
    axes: str | None = None
    first_block: FirstBlock = 0
    scale: float = 1.0
    datatype: str | None = None
    conjugate: bool = False
    antenna_lags: tuple[int, ...] = ()


def names_of(paths: Sequence[Path]) -> str:
    """How a message names the files of a recording."""
    return ", ".join(map(str, paths)) if len(paths) <= 2 else f"{paths[0]} to {paths[-1]}"


def named_chunks(name: str, chunks: Callable[[], Iterator[Chunk]]) -> Callable[[], Iterator[Chunk]]:
    """The same chunks, with `name` before every error in reading them."""

    def named() -> Iterator[Chunk]:
        with reading(name):
            yield from chunks()

    return named


def sample_unit(cell: Cell) -> str:
    """What a message should call the things that this cell's recordings count."""
    return "symbols" if cell.samples_per_symbol == 1 and cell.prach is None else "samples"


def spans(first: int, stop: int, samples_each: int) -> Iterator[tuple[int, int]]:
    """Split a range of samples or frames into parts that are small enough to hold in memory."""
    step = max(_CHUNK_SAMPLES // samples_each, 1)
    for start in range(first, stop, step):
        yield start, min(start + step, stop)
