"""What the base station knows about one cell."""

import logging
import os
from dataclasses import dataclass, fields
from pathlib import Path

from numpy.typing import ArrayLike

from receiver import limits
from receiver.array_types import ComplexArray, FloatArray
from receiver.cell import checks
from receiver.cell import file as cell_file
from receiver.cell.copies import check_distinct
from receiver.errors import InputError
from receiver.tables import reading

log = logging.getLogger(__name__)


@dataclass(frozen=True, init=False, eq=False)
class Cell:
    """N devices with preambles of L symbols, up to `max_delay` symbols late, heard on `antennas` antennas.

    The arguments are the keys of a cell file. They are checked here, once, and anything unusable raises
    `InputError`. The cell keeps read-only copies of the arrays.
    """

    version: int
    id: str
    antennas: int
    max_delay: int
    preambles: ComplexArray  # (N, L) complex128
    rx_power: FloatArray | None  # (N,) mean |channel|^2
    noise_power: float | None  # mean |noise|^2
    block_length: int  # symbols from the start of one window to the next
    activity: float | None  # prior chance that a device is active
    rolloff: float | None  # turns on fractional delays
    max_freq_offset: float | None  # cycles per symbol
    max_echo: float | None  # symbols by which a path may follow a device's first; turns on taps
    samples_per_symbol: int  # in streams and files; a window always holds symbols

    def __init__(
        self,
        *,
        preambles: ArrayLike,
        antennas: int,
        max_delay: int,
        id: str = "cell-0",
        rx_power: ArrayLike | None = None,
        noise_power: float | None = None,
        block_length: int | None = None,
        activity: float | None = None,
        rolloff: float | None = None,
        max_freq_offset: float | None = None,
        max_echo: float | None = None,
        samples_per_symbol: int = 1,
        version: int = cell_file.VERSION,
    ) -> None:
        max_delay = checks.whole_number("max_delay", max_delay, 0, limits.MAX_DELAY)
        table = checks.preambles(preambles, max_delay)
        vars(self).update(  # the dataclass is frozen
            version=cell_file.check_version(version),
            id=checks.cell_id(id),
            antennas=checks.whole_number("antennas", antennas, 1, limits.MAX_ANTENNAS),
            max_delay=max_delay,
            preambles=table,
            rx_power=checks.rx_power(rx_power, table.shape),
            noise_power=checks.noise_power(noise_power),
            block_length=checks.block_length(block_length, table.shape, max_delay),
            activity=checks.activity(activity),
            rolloff=checks.rolloff(rolloff),
            max_freq_offset=checks.max_freq_offset(max_freq_offset, rolloff),
            max_echo=checks.max_echo(max_echo, rolloff),
            samples_per_symbol=checks.samples_per_symbol(samples_per_symbol, rolloff),
        )
        check_distinct(table, max_delay)

    @property
    def device_count(self) -> int:
        """N."""
        return int(self.preambles.shape[0])

    @property
    def preamble_length(self) -> int:
        """L."""
        return int(self.preambles.shape[1])

    @property
    def window_length(self) -> int:
        """T = L + max_delay."""
        return self.preamble_length + self.max_delay

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Cell":
        """Read a cell file and the tables that it names."""
        with reading(path):
            cell = cls(**cell_file.read(Path(path), [field.name for field in fields(cls)]))
        if cell.rx_power is None and 1 < cell.device_count < cell.preamble_length:
            log.warning(
                "%s: preambles read as %d devices of %d symbols; if a device is a column, the table is "
                "transposed",
                path,
                *cell.preambles.shape,
            )
        return cell

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the cell file, and its tables beside it."""
        try:
            cell_file.write(Path(path), {field.name: getattr(self, field.name) for field in fields(self)})
        except OSError as error:
            raise InputError(f"cannot write {error.filename or path}: {error.strerror}") from error
