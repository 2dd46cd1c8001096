"""MATLAB `.mat` files. Version 7.3 is HDF5."""

from contextlib import ExitStack
from pathlib import Path

from receiver.errors import InputError
from receiver.tables.files import HEAD_BYTES, decoding
from receiver.tables.hdf5_files import hdf5_arrays, is_hdf5
from receiver.tables.matlab_level5 import BYTE_ORDERS, HEADER_BYTES, level5_arrays
from receiver.tables.stored import StoredArray


def mat_arrays(path: Path, stack: ExitStack) -> dict[str, StoredArray]:
    file = stack.enter_context(path.open("rb"))
    head = file.read(HEAD_BYTES)
    if is_hdf5(head):
        return hdf5_arrays(path, stack, is_matlab=True)
    if order := BYTE_ORDERS.get(head[HEADER_BYTES - 2 : HEADER_BYTES]):
        with decoding("a MAT file"):
            return dict(level5_arrays(file, path.stat().st_size, order, stack))
    raise InputError("not a MAT file of version 6, 7 or 7.3: in MATLAB or Octave, write it with save -v7")
