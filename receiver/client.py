"""Subscribe to a receiver's detections from Python.

with Subscriber("tcp://127.0.0.1:5556") as frames:
    for frame in frames:
        print(frame.frame, frame.status, [found.device for found in frame.detections])
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import msgpack
import numpy as np
import zmq

from receiver.array_types import ComplexArray
from receiver.errors import InputError
from receiver.stream import curve, sockets, wire

__all__ = ["Detection", "Frame", "Subscriber"]

_REMEMBERED_STREAMS = 4096


@dataclass(frozen=True, slots=True, eq=False)
class Detection:
    """One active device."""

    device: int
    delay: int
    channel: ComplexArray  # (M,) complex64, read-only
    snr_db: float
    fine_delay: float | None = None  # symbols, for a cell with rolloff
    freq_offset: float | None = None  # cycles per symbol, for a cell with rolloff
    first_tap: int | None = None  # the delay of taps[0] in symbols, for a cell with max_echo
    taps: ComplexArray | None = None  # (P, M) complex64, read-only, one symbol apart
    delay_s: float | None = None  # this and the next two are for a PRACH cell
    freq_offset_hz: float | None = None
    timing_advance: int | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One detections message."""

    cell: str
    stream: int
    frame: int
    status: wire.Status
    latency_s: float
    missing_before: int  # frames just before this one whose samples never reached the receiver
    lost_before: int  # frames before those whose messages never reached this subscriber
    detections: tuple[Detection, ...]
    noise_power: float | None = None
    residual_ratio: float | None = None


class Subscriber:
    """Yields the frames of `cells`, or of all cells. It reconnects by itself. Use it from one thread.

    For CURVE, give the paths of this client's `secret_key` file and the receiver's public `server_key` file.
    """

    def __init__(
        self,
        endpoint: str = wire.DETECTIONS_ENDPOINT,
        *,
        cells: Iterable[str] = (),
        secret_key: curve.KeyPath | None = None,
        server_key: curve.KeyPath | None = None,
    ) -> None:
        if (secret_key is None) != (server_key is None):
            raise InputError("CURVE needs both this client's secret key and the receiver's public key")
        self._endpoint = endpoint
        self._next_frames: dict[tuple[str, int], int] = {}
        self._socket: sockets.Socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.setsockopt(zmq.LINGER, 0)
        sockets.detect_dead_peers(self._socket)
        names = [cells] if isinstance(cells, str) else cells
        for topic in [wire.detections_topic(name) for name in names] or [wire.DETECTIONS_PREFIX]:
            self._socket.subscribe(topic)
        try:
            if secret_key is not None and server_key is not None:
                keys = curve.load_key_pair(secret_key)
                curve.secure_client(self._socket, keys, curve.load_public_key(server_key))
            sockets.connect(self._socket, endpoint)
        except InputError:
            self.close()
            raise

    def receive(self, timeout_s: float | None = None) -> Frame | None:
        """The next frame, or None if none comes in time. Raises InputError for a message that is not one."""
        if timeout_s is not None and not self._socket.poll(math.ceil(max(timeout_s, 0) * 1000)):
            return None
        parts = self._socket.recv_multipart()
        try:
            _, payload = parts
            return self._to_frame(msgpack.unpackb(payload))
        except (ValueError, TypeError, KeyError) as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"{self._endpoint} sent something other than detections ({cause})") from None

    def __iter__(self) -> Iterator[Frame]:
        while frame := self.receive():
            yield frame

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _to_frame(self, body: dict[str, Any]) -> Frame:
        if body["v"] != wire.VERSION:
            raise ValueError(f"version {body['v']!r} is unknown")
        return Frame(
            cell=body["cell"],
            stream=body["stream"],
            frame=body["frame"],
            status=body["status"],
            latency_s=body["latency_s"],
            missing_before=body["missing_before"],
            lost_before=self._count_lost(body),
            detections=tuple(map(_to_detection, body["detections"])),
            noise_power=body.get("noise_power"),
            residual_ratio=body.get("residual_ratio"),
        )

    def _count_lost(self, body: dict[str, Any]) -> int:
        stream = body["cell"], body["stream"]
        first: int = body["frame"] - body["missing_before"]
        expected = self._next_frames.pop(stream, first)
        self._next_frames[stream] = body["frame"] + 1
        if len(self._next_frames) > _REMEMBERED_STREAMS:
            del self._next_frames[next(iter(self._next_frames))]
        return max(first - expected, 0)


def _to_detection(found: dict[str, Any]) -> Detection:
    channel = np.frombuffer(found["channel"], wire.COMPLEX)
    taps = found.get("taps")
    return Detection(
        found["device"],
        found["delay"],
        channel,
        found["snr_db"],
        found.get("fine_delay"),
        found.get("freq_offset"),
        found.get("first_tap"),
        None if taps is None else np.frombuffer(taps, wire.COMPLEX).reshape(-1, len(channel)),
        found.get("delay_s"),
        found.get("freq_offset_hz"),
        found.get("timing_advance"),
    )
