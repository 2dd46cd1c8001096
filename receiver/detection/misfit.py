"""When a window holds more signal than its detections and the noise explain."""

from receiver.cell import Cell


def residual_limit(cell: Cell, detection_count: int) -> float:
    """A residual ratio that noise alone passes in under one frame in 10^7, however few values it averages."""
    # PRACH judges its band alone.
    symbols = cell.window_length if cell.prach is None else cell.preamble_length
    spare_symbols = max(symbols - detection_count, 1)
    return 2 + 20 / (cell.antennas * spare_symbols)
