"""UHD's rx_time tags put the samples after an overflow at their true place."""

import struct

import numpy as np
import pytest

from receiver import Cell
from receiver.stream.gnuradio import GnuRadioDecoder
from receiver.stream.overflows import OverflowMender

CELL = Cell(preambles=np.array([[1, 1j]]), antennas=1, max_delay=0)
RATE = 30.72e6
EPOCH = 1_800_000_000  # a radio on GPS time, at which one double cannot tell samples apart


def tag(item, key, value):
    return struct.pack("<Q", item) + b"\x02\x00\x07" + key + value + b"\x01"


def time_tag(item, sample, epoch=EPOCH):
    seconds, fraction = divmod(0.9999999 + sample / RATE, 1)
    return tag(item, b"rx_time", struct.pack(">BIBQBd", 0x0C, 2, 0x0B, epoch + int(seconds), 0x04, fraction))


def rate_tag(item, rate=RATE):
    return tag(item, b"rx_rate", struct.pack(">Bd", 0x04, rate))


def place(messages, sample_rate=None):
    """Each message is its first item and its tags, and holds 10 items. Gives (start, first item, count)."""
    warnings, decoder = [], GnuRadioDecoder()
    mender, pieces = OverflowMender(sample_rate, lambda text, *args: warnings.append(text % args)), []
    for item, *tags in messages:
        items = (np.arange(item, item + 10) % 1000).astype(np.complex64).tobytes()
        chunk = decoder.decode(
            [struct.pack("<HBQQ", 0x5FF0, 1, item, len(tags)) + b"".join(tags) + items], CELL
        )
        pieces += mender.place(chunk, decoder.header)
    found = [(p.start, int(p.symbols[0, 0].real), len(p.symbols)) for p in pieces if len(p.symbols)]
    return found, " ".join(warnings)


START = (0, time_tag(0, 0), rate_tag(0))


def test_losses_add_up_and_end_with_the_stream():
    twice = time_tag(14, 51), time_tag(14, 51)
    found, warnings = place([START, (10, *twice, time_tag(18, 56)), (20,), (40, time_tag(40, 100)), START])
    assert found == [
        (0, 0, 10),
        (10, 10, 4),
        (51, 14, 4),
        (56, 18, 2),
        (58, 20, 10),
        (100, 40, 10),
        (0, 0, 10),
    ]
    assert "lost 37 samples before item 14" in warnings


def test_the_rate_can_be_given():
    messages = [(0, time_tag(0, 0), rate_tag(0, 4 * RATE)), (10, time_tag(10, 47))]
    assert place(messages, RATE)[0][1] == (47, 10, 10)


@pytest.mark.parametrize(
    ("messages", "advice"),
    [
        ([START, (10, time_tag(10, 10))], ""),
        ([(0, time_tag(0, 0)), (10, time_tag(10, 47))], "give --sample-rate"),
        ([(10,), (20, time_tag(20, 57), rate_tag(20))], "start the receiver before the flowgraph"),
        ([START, (10, time_tag(10, 47, epoch=5))], "clock was set"),
        ([(0, time_tag(0, 0, epoch=0), rate_tag(0)), (10, time_tag(10, 47))], "clock was set"),
        ([START, (10**8, time_tag(10**8, 4 * 10**8 + 9))], "before a decimation"),
        ([(0, time_tag(0, 0), rate_tag(0, float("nan"))), (10, time_tag(10, 47))], "give --sample-rate"),
    ],
    ids=["retuned", "no rate", "joined late", "set back", "set forward", "decimated", "bad rate"],
)
def test_a_tag_that_measures_no_loss_moves_nothing(messages, advice):
    found, warnings = place(messages)
    assert [start for start, *_ in found] == [item for item, *_ in messages]
    assert advice in warnings and bool(advice) == bool(warnings)
