"""Save the detections of a recording as `.npz`, `.mat` or CSV."""

import csv
import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from receiver.cell import Cell
from receiver.errors import InputError
from receiver.tables import reading

Record = Mapping[str, Any]  # a detections map whose channels and taps are arrays
Save = Callable[[Record], None]

_FRAME_KEYS = {
    "frame": "i8",
    "status": "U10",
    "missing_before": "i8",
    "noise_power": "f8",
    "residual_ratio": "f8",
}
_DETECTION_KEYS = {"device": "i8", "delay": "i8", "snr_db": "f8"}
_FRACTIONAL_KEYS = {"fine_delay": "f8", "freq_offset": "f8"}
_ECHO_KEYS = {"first_tap": "i8"}  # and the taps themselves
_PRACH_KEYS = {"delay_s": "f8", "freq_offset_hz": "f8", "timing_advance": "i8"}
_MAT_VARIABLE_BYTES = 2**31 - 2**10  # the format's limit, less room for a header


@contextmanager
def saving_results(path: Path, cell: Cell) -> Iterator[Save]:
    """Yields the function that takes each frame. A run that ends early keeps the frames it has had."""
    suffix = path.suffix.lower()
    if suffix not in (".npz", ".mat", ".csv"):
        raise InputError(f"--output {path}: the name must end in .npz, .mat or .csv")
    detection_keys = dict(_DETECTION_KEYS)
    for setting, keys in (
        (cell.rolloff, _FRACTIONAL_KEYS),
        (cell.max_echo, _ECHO_KEYS),
        (cell.prach, _PRACH_KEYS),
    ):
        detection_keys |= {} if setting is None else keys
    stack = ExitStack()
    save: Save
    try:
        with reading(path):
            if suffix == ".csv":
                save = _CsvRows(
                    stack.enter_context(path.open("w", newline="")), detection_keys, cell, stack
                ).save
            else:
                save = _columns(stack.enter_context(path.open("wb")), suffix, detection_keys, cell, stack)
        yield reading(path)(save)
    finally:
        with reading(path):
            stack.close()


class _CsvRows:
    """The header needs the number of taps, so the empty frames before the first detection wait on disk."""

    def __init__(
        self, file: IO[str], detection_keys: Mapping[str, str], cell: Cell, stack: ExitStack
    ) -> None:
        self._writer, self._keys, self._antennas = csv.writer(file), detection_keys, cell.antennas
        self._waiting = stack.enter_context(tempfile.TemporaryFile("w+", newline=""))  # noqa: SIM115
        self._padding: list[None] = []  # a frame's empty cells, once the header is written
        stack.callback(self._start, 0)
        if cell.max_echo is None:
            self._start(0)

    def save(self, record: Record) -> None:
        frame = [record.get(key) for key in _FRAME_KEYS]
        for found in record["detections"]:
            self._start(len(taps := found.get("taps", ())))
            values = np.vstack([found["channel"], *taps], dtype=np.complex128).view(np.float64)
            self._writer.writerow([*frame, *map(found.get, self._keys), *values.ravel().tolist()])
        if not record["detections"]:
            (self._writer if self._padding else csv.writer(self._waiting)).writerow(frame + self._padding)

    def _start(self, tap_count: int) -> None:
        if self._padding:
            return
        rows = ["channel", *(f"tap_{tap}" for tap in range(tap_count))]
        titles = [f"{row}_{m}_{part}" for row in rows for m in range(self._antennas) for part in ("re", "im")]
        self._writer.writerow([*_FRAME_KEYS, *self._keys, *titles])
        self._padding = [None] * (len(self._keys) + len(titles))
        self._waiting.seek(0)
        self._writer.writerows([*frame, *self._padding] for frame in csv.reader(self._waiting))


class _Column:
    """An array that grows on disk."""

    def __init__(self, stack: ExitStack, dtype: str, row_shape: tuple[int, ...] = ()) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._dtype, self._row_shape, self._rows = np.dtype(dtype), row_shape, 0

    def extend(self, rows: list[Any]) -> None:
        if rows:
            self._row_shape = np.shape(rows[0])  # only a detection shows the number of taps
        self._file.write(np.array(rows, self._dtype).tobytes())
        self._rows += len(rows)

    def size_bytes(self) -> int:
        return self._file.tell()

    def write_npy(self, file: IO[bytes]) -> None:
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": (self._rows, *self._row_shape)}
        npy_format.write_array_header_1_0(file, header)
        self._file.seek(0)
        shutil.copyfileobj(self._file, file)

    def load(self) -> NDArray[Any]:
        self._file.seek(0)
        return np.fromfile(self._file, self._dtype).reshape(self._rows, *self._row_shape)


def _columns(
    file: IO[bytes], suffix: str, detection_keys: Mapping[str, str], cell: Cell, stack: ExitStack
) -> Save:
    columns = {key: _Column(stack, dtype) for key, dtype in {**_FRAME_KEYS, **detection_keys}.items()}
    columns["detection_frame"] = _Column(stack, "i8")
    arrays = {"channel": (cell.antennas,), **({} if cell.max_echo is None else {"taps": (0, cell.antennas)})}
    columns |= {key: _Column(stack, "c16", shape) for key, shape in arrays.items()}
    stack.callback(_write_npz if suffix == ".npz" else _write_mat, file, columns)

    def save(record: Record) -> None:
        found = record["detections"]
        sizes = (
            columns[key].size_bytes() + sum(16 * np.size(one.get(key, ())) for one in found) for key in arrays
        )
        if suffix == ".mat" and max(sizes) > _MAT_VARIABLE_BYTES:
            raise InputError(f"is full at frame {record['frame']}, as a variable holds 2 GiB: use .npz")
        for key in _FRAME_KEYS:
            columns[key].extend([record.get(key, math.nan)])
        for key in (*detection_keys, *arrays):  # a method that gives no taps leaves their arrays empty
            columns[key].extend(
                [one.get(key, math.nan) for one in found if key in one or key in _FRACTIONAL_KEYS]
            )
        columns["detection_frame"].extend([record["frame"]] * len(found))

    return save


def _write_npz(file: IO[bytes], columns: Mapping[str, _Column]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for key, column in columns.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                column.write_npy(member)


def _write_mat(file: IO[bytes], columns: Mapping[str, _Column]) -> None:
    from scipy.io import savemat

    arrays = {key: column.load() for key, column in columns.items()}
    arrays["status"] = arrays["status"].astype(object)  # a cell array, not a padded block of characters
    savemat(file, arrays, oned_as="column")
