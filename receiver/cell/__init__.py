"""What the base station knows about a cell, checked once.

Start at `cell.py`; `file.py` reads and writes it, and `prach.py` is the table of LTE and NR random access.
"""

from receiver.cell.cell import Cell
from receiver.cell.prach import Prach

__all__ = ["Cell", "Prach"]
