"""The samples that a radio plays, in a loop, to be one device of a cell."""

import numpy as np

from receiver import Cell, InputError
from receiver.array_types import ComplexArray
from sim_devices import bursts, channel, pulses
from sim_devices.prach import signals
from sim_devices.scenario import MAX_ARRAY_VALUES


def looped_block(
    cell: Cell, device: int, samples_per_symbol: int | None = None, data_seed: int | None = None
) -> ComplexArray:
    """One block, with a largest magnitude of 1. Sample 0 is the centre of the first symbol.

    The pulses wrap round, so the loop has no seam. With `data_seed`, QPSK follows the preamble, and stops
    `max_delay` symbols before the block ends.
    """
    if not 0 <= device < cell.device_count:
        raise InputError(f"--device is {device}, but this cell's are 0 to {cell.device_count - 1}")
    oversampling = samples_per_symbol or cell.samples_per_symbol
    if cell.block_length * oversampling > MAX_ARRAY_VALUES:
        raise InputError(f"a block of over {MAX_ARRAY_VALUES:,} samples is too long to write")
    if cell.prach is None:
        block = _shaped_block(cell, device, oversampling, data_seed)
    elif samples_per_symbol is not None or data_seed is not None:
        raise InputError("--samples-per-symbol and --data do not apply to a [prach] cell")
    else:
        block = _random_access_block(cell, device)
    return np.asarray(block / np.abs(block).max())


def _shaped_block(cell: Cell, device: int, oversampling: int, data_seed: int | None) -> ComplexArray:
    symbols = cell.preambles[[device]]
    if data_seed is not None:
        channel.check_seed(data_seed)
        rng = channel.random_stream(data_seed, 0, device)
        symbols = bursts.followed_by_data(symbols, cell.block_length - cell.max_delay, rng)
    if oversampling == 1:
        return np.pad(symbols[0], (0, cell.block_length - symbols.shape[1]))
    if cell.rolloff is None:
        raise InputError("--samples-per-symbol needs a cell with rolloff, which sets the pulse")
    return np.asarray(
        pulses.shaped(symbols, np.zeros((1, 1)), cell.block_length, cell.rolloff, oversampling)[0, 0]
    )


def _random_access_block(cell: Cell, preamble: int) -> ComplexArray:
    assert cell.prach is not None
    rate, first_hz = cell.prach.sample_rate, cell.prach.first_subcarrier_hz
    if rate is None or first_hz is None:
        raise InputError(
            "this cell's input is subcarriers: give it sample_rate and first_subcarrier_hz instead"
        )
    shape = signals.Numerology.of(cell.prach)
    ramp = signals.turning(-shape.prefix_s, np.arange(shape.length, dtype=float) * shape.spacing_hz)
    count = cell.window_length
    burst = signals.sum_of_subcarriers(shape.subcarriers(preamble) * ramp, rate / shape.spacing_hz, count)
    burst = burst * signals.turning(first_hz, np.arange(count) / rate - shape.prefix_s)
    return np.pad(burst, (0, cell.block_length - count))
