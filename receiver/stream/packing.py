"""The detections message as bytes, with no Python object for each detection.

Written with numbers of fixed width, every detection of a cell is the same msgpack but for its values. So a
numpy record describes it, and each array of a result is copied into place in one step.
"""

import time
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import msgpack
import numpy as np

from receiver.stream import wire

if TYPE_CHECKING:
    from receiver.detection import Result
    from receiver.stream.assembly import Window

_FIELDS = {"device": "devices", "delay": "delays", "channel": "channels", "snr_db": "snr_db"}
_FIELDS |= wire.OPTIONAL_NUMBERS | {"taps": "taps"}
_arrays_of = attrgetter(*_FIELDS.values())
_INTEGER_KEYS = ("device", "delay", "first_tap", "timing_advance")
_INT32, _FLOAT64, _BIN32, _ARRAY32 = b"\xd2", b"\xcb", b"\xc6", b"\xdd"  # msgpack's type codes
NO_DETECTIONS: bytes = msgpack.packb([])


class FramePacker:
    """Writes one cell's messages: those of `wire.detection_record`, with the time of publishing. Not thread-safe."""

    def __init__(self, cell_id: str) -> None:
        self._cell_id, self._pack = cell_id, msgpack.Packer().pack

    def pack(
        self,
        window: "Window",
        status: wire.Status,
        latency_s: float,
        result: "Result | None",
        detections: bytes,
    ) -> bytes:
        """`detections` is from `pack_detections`."""
        head = wire.frame_keys(
            self._cell_id, window.stream, window.frame, status, window.missing_before, latency_s, result
        )
        head["published_ns"] = time.time_ns()
        head["detections"] = None  # the last key, and a value of one byte
        packed: bytes = self._pack(head)
        return packed[:-1] + detections


def pack_detections(result: "Result") -> bytes:
    """What `wire.detection_record` lists under "detections", as msgpack."""
    if not (count := len(result.devices)):
        return NO_DETECTIONS
    arrays = _arrays_of(result)
    blank, layout, places = _layout(tuple([None if array is None else array.shape[1:] for array in arrays]))
    packed = bytearray(blank * count)
    rows = np.ndarray(count, layout, packed)
    for key, place in places:
        rows[key] = arrays[place]
    return b"".join((_ARRAY32, count.to_bytes(4), packed))


@lru_cache(maxsize=1024)
def _layout(shapes: tuple[tuple[int, ...] | None, ...]) -> tuple[bytes, np.dtype[Any], list[tuple[str, int]]]:
    """One detection with zeros for its values, where each value lies in it, and which array fills it."""
    places = [(key, place) for place, key in enumerate(_FIELDS) if shapes[place] is not None]
    blank = msgpack.Packer().pack_map_header(len(places))
    fields: Any = {}
    dtype: np.dtype[Any]
    for key, place in places:
        if shape := shapes[place]:
            dtype = np.dtype((wire.COMPLEX, shape))
            code = _BIN32 + dtype.itemsize.to_bytes(4)
        else:
            dtype, code = (np.dtype(">i4"), _INT32) if key in _INTEGER_KEYS else (np.dtype(">f8"), _FLOAT64)
        blank += msgpack.packb(key) + code
        fields[key] = dtype, len(blank)
        blank += bytes(dtype.itemsize)
    return blank, np.dtype(fields), places
