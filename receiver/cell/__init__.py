"""What the base station knows about a cell, checked once. Start at `cell.py`; `file.py` reads and writes it."""

from receiver.cell.cell import Cell

__all__ = ["Cell"]
