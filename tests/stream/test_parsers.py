"""The wire and GNU Radio parsers: whatever the bytes, a chunk or a rejection, and nothing else."""

import contextlib
import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver import Cell
from receiver.stream.gnuradio import GnuRadioDecoder
from receiver.stream.wire import RejectedMessageError, decode_samples, encode_samples

CELL = Cell(preambles=np.array([[1, 1j]]), antennas=2, max_delay=0)
SYMBOLS = np.arange(12, dtype=np.float32).view(np.complex64).reshape(3, 2)
TOPIC, PAYLOAD = encode_samples("cell-0", 7, 100, SYMBOLS, sent_ns=1)
TAG = bytes(8) + b"\x02\x00\x07rx_time" + b"\x0c\0\0\0\x02\x0b" + bytes(8) + b"\x04" + bytes(8) + b"\x01"


def tagged(index, tags=0):
    return struct.pack("<HBQQ", 0x5FF0, 1, index, tags) + TAG * tags + SYMBOLS.tobytes()


@st.composite
def mutations(draw, original):
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 3))] = draw(st.binary(max_size=3))
    return bytes(data)


integers = st.integers(-(2**63), 2**64 - 1)
values = st.recursive(
    st.none() | st.booleans() | integers | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | integers, inner),
    max_leaves=5,
)
keys = st.sampled_from(["v", "stream", "start", "antennas", "iq", "other"])
changed = st.dictionaries(keys, values, max_size=2).map(
    lambda new: msgpack.packb(msgpack.unpackb(PAYLOAD) | new)
)


def test_a_samples_message_has_the_documented_form():
    body = {
        "v": 1,
        "stream": 7,
        "start": 100,
        "antennas": 2,
        "iq": struct.pack("<12f", *range(12)),
        "sent_ns": 1,
    }
    assert (TOPIC, msgpack.unpackb(PAYLOAD)) == (b"samples/cell-0/", body)


@settings(max_examples=400)
@given(st.binary() | mutations(PAYLOAD) | changed)
def test_fuzzed_samples_are_rejected_or_read_as_msgpack_reads_them(payload):
    with contextlib.suppress(RejectedMessageError):
        chunk = decode_samples([TOPIC, payload])
        body = msgpack.unpackb(payload, strict_map_key=False, unicode_errors="replace")
        assert (chunk.stream, chunk.start, chunk.symbols.tobytes()) == (
            body["stream"],
            body["start"],
            body["iq"],
        )


@pytest.mark.parametrize("key", ["iq", "other"])
def test_a_message_of_nested_lists_is_not_unpacked(key):
    payload = msgpack.packb(msgpack.unpackb(PAYLOAD) | {key: [[]] * 2**20})
    tracemalloc.start()
    with contextlib.suppress(RejectedMessageError):
        decode_samples([TOPIC, payload])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(payload)


@settings(max_examples=400)
@given(st.lists(st.binary() | mutations(tagged(5, tags=2)), max_size=3), st.booleans())
def test_fuzzed_gnuradio_messages_are_rejected_or_end_in_their_symbols(parts, pass_tags):
    with contextlib.suppress(RejectedMessageError):
        chunk = GnuRadioDecoder(pass_tags).decode(parts, CELL)
        assert parts[-1].endswith(chunk.symbols.tobytes())


def test_the_index_places_the_symbols_and_a_lower_one_is_a_new_stream():
    decoder = GnuRadioDecoder(first_block=4)
    messages = [[tagged(0)], [b"key", tagged(3, tags=2)], [tagged(50)], [tagged(5)]]
    chunks = [decoder.decode(parts, CELL) for parts in messages]
    assert [(chunk.start, len(chunk.symbols)) for chunk in chunks] == [(0, 0), (0, 2), (46, 3), (1, 3)]
    assert np.array_equal(chunks[1].symbols, SYMBOLS[1:])
    assert chunks[0].stream == chunks[2].stream != chunks[3].stream


def test_without_tags_symbols_are_counted_until_the_link_closes():
    decoder = GnuRadioDecoder(pass_tags=False)
    first, second = (decoder.decode([SYMBOLS.tobytes()], CELL) for _ in range(2))
    decoder.link_lost()
    third = decoder.decode([SYMBOLS.tobytes()], CELL)
    assert (first.start, second.start, third.start) == (0, 3, 0)
    assert first.stream == second.stream != third.stream


@pytest.mark.parametrize(
    ("pass_tags", "payload", "advice"),
    [
        (True, SYMBOLS.tobytes(), "set pass_tags=True"),
        (False, tagged(0), "leave out --no-gnuradio-pass-tags"),
        (True, tagged(0)[:-8], "vlen must be 2"),
        (True, struct.pack("<HBQQ", 0x5FF0, 1, 0, 2**63) + bytes(2**22), "no valid tag header"),
    ],
    ids=["untagged", "tagged", "vlen", "endless tags"],
)
def test_a_mismatch_says_what_to_change(pass_tags, payload, advice):
    with pytest.raises(RejectedMessageError, match=advice):
        GnuRadioDecoder(pass_tags).decode([payload], CELL)


@pytest.mark.parametrize("stored", [">f4", ">f8"], ids=["3.10", "3.8"])
@pytest.mark.parametrize("element", [8, 10], ids=["f32", "c32"])
@pytest.mark.parametrize("source", [b"\x01", b"\x02\x00\x03src"])
@pytest.mark.parametrize("numbers", [[0.5, 0.25], [0, 0, 0, 0], [1.5, 2, 3, 4, 0.1, 6], [0] * 8])
def test_float_vectors_in_tags_are_passed_in_either_width(stored, element, source, numbers):
    count = len(numbers) // (2 if element == 10 else 1)
    vector = struct.pack(">BBIBB", 0x0A, element, count, 1, 0) + np.float32(numbers).astype(stored).tobytes()
    tag = bytes(8) + b"\x02\x00\x04taps" + vector + source
    for tags in ([tag], [tag, TAG, tag]):
        payload = struct.pack("<HBQQ", 0x5FF0, 1, 0, len(tags)) + b"".join(tags) + SYMBOLS.tobytes()
        assert np.array_equal(GnuRadioDecoder().decode([payload], CELL).symbols, SYMBOLS)
