"""Every field of a result reaches the client and `watch` under its documented key."""

import json

import msgpack
import numpy as np
import pytest
import zmq

from receiver.cli import watch
from receiver.client import Subscriber
from receiver.detection import Result
from receiver.stream import wire

TAPS = (np.arange(24) * (1 + 2j)).reshape(2, 3, 4)


def result(count=2, **optional):
    devices = np.array([5, 9])[:count]
    return Result(devices, devices - 4, TAPS[:count, 0], "ok", np.full(count, 20.0), 1.0, 1.0, **optional)


def through_the_client(result, folder):
    endpoint = f"ipc://{folder}/detections"
    with zmq.Context.instance().socket(zmq.XPUB) as publisher:
        publisher.bind(endpoint)
        with Subscriber(endpoint) as subscriber:
            assert publisher.poll(60_000)
            body = msgpack.packb(wire.detection_record("c", 1, 2, result))
            publisher.send_multipart([wire.detections_topic("c"), body])
            return subscriber.receive(60)


@pytest.mark.parametrize("count", [0, 2])
def test_taps_keep_their_shape_whatever_their_order_in_memory(count, tmp_path):
    taps = np.asfortranarray(TAPS[:count])
    frame = through_the_client(result(count, first_taps=np.array([-1, 3])[:count], taps=taps), tmp_path)
    printed = json.loads(watch._json_line(frame))["detections"]
    assert [found.first_tap for found in frame.detections] == [-1, 3][:count]
    for found, shown, expected in zip(frame.detections, printed, taps, strict=True):
        assert np.array_equal(found.taps, expected)
        assert np.array_equal(np.array(shown["taps"]) @ [1, 1j], expected)


def test_random_access_fields_arrive_and_are_shown(tmp_path):
    fields = {"delays_s": [3e-6, 0.0], "freq_offsets_hz": [-120.0, 5.0], "timing_advances": [6, 0]}
    frame = through_the_client(
        result(**{name: np.array(values) for name, values in fields.items()}), tmp_path
    )
    first = frame.detections[0]
    assert (first.delay_s, first.freq_offset_hz, first.timing_advance, first.taps) == (3e-6, -120, 6, None)
    assert watch._text_line(frame).endswith("5@3.00us(TA=6) 9@0.00us(TA=0)")


def test_a_plain_cell_gets_no_optional_key():
    found = wire.detection_record("c", 1, 2, result())["detections"][0]
    assert list(found) == ["device", "delay", "channel", "snr_db"]
