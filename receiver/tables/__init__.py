"""Arrays in the files that numpy, MATLAB and spreadsheets write. Nothing here unpickles.

Start at `formats.py`, which tells a file's format and opens it as a `StoredArray`. Text tables begin at `csv_table.py`.
"""

from receiver.tables.files import reading
from receiver.tables.formats import array_format, open_array, read_table
from receiver.tables.stored import StoredArray

__all__ = ["StoredArray", "array_format", "open_array", "read_table", "reading"]
