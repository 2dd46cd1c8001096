"""Recordings that are one array: `.npy`, `.npz`, `.mat`, HDF5 and Octave text."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.errors import InputError
from receiver.recordings.axes import (
    ANTENNAS,
    FRAMES,
    SYMBOLS,
    Axes,
    choose_axes,
    could_hold_samples,
    parts_axis,
)
from receiver.recordings.recording import Chunk, ReadOptions, Recording, sample_unit, spans
from receiver.tables import StoredArray, array_format, open_array
from receiver.tables.complex_parts import from_axis

log = logging.getLogger(__name__)


def open_array_file(
    path: Path, cell: Cell, antennas: int, options: ReadOptions, stack: ExitStack
) -> Recording:
    """`antennas` are those of the cell that this file holds."""
    array = open_array(
        path,
        stack,
        options.variable,
        lambda _, shape: could_hold_samples(shape, cell, antennas),
        "--variable NAME",
    )
    kind = array_format(path)
    source = kind if kind == ".npy" else f"{kind} variable {array.name!r}"
    if (parts := parts_axis(array, cell, antennas, options.axes)) is not None:
        source, array = f"{source} with I and Q along axis {parts} of {array.shape}", from_axis(array, parts)
    axes = choose_axes(array.shape, cell, antennas, options.axes)
    if FRAMES in axes and options.first_block:
        raise InputError("--first-block is for continuous samples, but this is a stack of frames")
    return replace(array_recording(path, array, axes, cell), description=describe(source, array, axes, cell))


def describe(source: object, array: StoredArray, axes: Axes, cell: Cell) -> str:
    names = ",".join(axes).replace(SYMBOLS, sample_unit(cell))
    return f"{source}, {array.type_name}, shape {array.shape} as {names}"


def array_recording(path: Path, array: StoredArray, axes: Axes, cell: Cell) -> Recording:
    length = array.shape[axes.index(SYMBOLS)]
    antennas = array.shape[axes.index(ANTENNAS)] if ANTENNAS in axes else 1

    def continuous() -> Iterator[Chunk]:
        for start, part in _parts(path, array, axes, SYMBOLS, cell.antennas):
            yield Chunk(start, part.reshape(-1, antennas))

    def stacked() -> Iterator[Chunk]:
        block = cell.block_length * cell.samples_per_symbol
        for start, part in _parts(path, array, axes, FRAMES, length * cell.antennas):
            for frame, samples in enumerate(part, start):
                yield Chunk(frame * block, samples.reshape(length, antennas))

    if FRAMES in axes:
        return Recording(array.shape[axes.index(FRAMES)] * length, stacked)
    return Recording(length, continuous)


def _parts(
    path: Path, array: StoredArray, axes: Axes, unit: str, samples_each: int
) -> Iterator[tuple[int, ComplexArray]]:
    """Successive parts along the axis `unit`, with their axes in the order frames, symbols, antennas."""
    axis = axes.index(unit)
    order = [axes.index(name) for name in (FRAMES, SYMBOLS, ANTENNAS) if name in axes]
    for start, stop in spans(0, array.shape[axis], samples_each):
        part = array.read(axis, start, stop).transpose(order)
        samples = _complex(part)
        if start == 0 and part.dtype.kind != "c" and samples.view(np.uint8).any():
            log.warning("%s: the samples are real; complex baseband is expected", path)
        if len(part):
            yield start, samples
        if len(part) < stop - start:
            counted = "samples" if unit == SYMBOLS else unit
            log.warning("%s: cut off after %d of %d %s", path, start + len(part), array.shape[axis], counted)
            return


@np.errstate(all="ignore")  # what is not finite makes its frame `invalid`
def _complex(part: NDArray[Any]) -> ComplexArray:
    return np.ascontiguousarray(
        part, np.complex64 if np.can_cast(part.dtype, np.complex64) else np.complex128
    )
