"""What senders and networks do to a stream, against the real process."""

import numpy as np
import pytest

from tests.support.rig import assert_right, signal

T = 25


def summary(records):
    return [(record["frame"], record["status"], record["missing_before"]) for record in records]


def test_a_record_has_the_documented_keys_and_the_true_channels(rig):
    (record,) = rig.round_trip([7])
    truth = rig.fleet.frame(7)
    assert record.keys() == {
        *("v", "cell", "stream", "frame", "status", "latency_s", "missing_before", "detections"),
        *("noise_power", "residual_ratio", "published_ns"),
    }
    assert (record["v"], record["cell"], record["missing_before"]) == (1, "cell-1", 0)
    assert record["latency_s"] > 0
    assert record["detections"][0].keys() == {"device", "delay", "channel", "snr_db"}
    channels = np.array([np.frombuffer(found["channel"], "<c8") for found in record["detections"]])
    assert np.linalg.norm(channels - truth.channels) < 0.1 * np.linalg.norm(truth.channels)


@pytest.mark.parametrize("size", [1, 7, T, 26, 333, 10_000])
@pytest.mark.parametrize("cell", ["cell-1", "cell-10"])
def test_any_chunk_size_gives_the_same_frames_in_order(rig, cell, size):
    symbols = signal(rig.fleets[cell], range(20))
    for start in range(0, len(symbols), size):
        rig.send(start, symbols[start : start + size], cell)
    records = rig.listener.take(20)
    assert_right(records, rig.fleets[cell], range(20))
    assert {record["cell"] for record in records} == {cell}


def test_data_symbols_may_be_left_out(rig):
    rig.send_frames(range(3), "cell-10")
    assert_right(rig.listener.take(3), rig.fleets["cell-10"], range(3))


def test_joining_in_mid_window_costs_that_frame_alone(rig):
    rig.send(1000 * T + 9, signal(rig.fleet, range(1000, 1012))[9:])
    assert summary(rig.listener.take(1)) == [(1000, "incomplete", 0)]
    rig.expect(range(1001, 1012))


def test_lost_chunks_are_accounted_for(rig):
    rig.send_frames([0])
    rig.send(T, rig.fleet.frame(1).window[:10])
    rig.send(4 * T + 3, rig.fleet.frame(4).window[3:])
    rig.send_frames([5, 9])
    records = rig.listener.take(5)
    assert summary(records) == [
        (0, "ok", 0),
        (1, "incomplete", 0),
        (4, "incomplete", 2),
        (5, "ok", 0),
        (9, "ok", 3),
    ]
    assert records[1]["detections"] == []
    assert_right(records[3:], rig.fleet, [5, 9])


def test_repeated_overlapping_and_reordered_chunks_change_nothing(rig):
    symbols = signal(rig.fleet, range(6))
    spans = [(0, 30), (0, 30), (100, 125), (60, 110), (20, 45), (0, 25), (40, 70), (125, 150)]
    for start, stop in spans:
        rig.send(start, symbols[start:stop])
    assert [record["missing_before"] for record in rig.expect(range(6))] == [0] * 6
    rig.round_trip([6])


def test_a_chunk_after_its_frame_was_given_up_is_counted_as_late(rig):
    late = rig.daemon.metric("receiver_messages_rejected_total", reason="late")
    assert summary(rig.round_trip([0, 2])) == [(0, "ok", 0), (2, "ok", 1)]
    rig.send_frames([1])
    rig.round_trip([3])
    assert rig.daemon.metric("receiver_messages_rejected_total", reason="late") == late + 1


def test_silence_in_mid_window_ends_in_incomplete_after_the_stated_time(rig):
    rig.send(0, rig.fleet.frame(0).window[:10])
    (record,) = rig.listener.take(1)
    assert record["status"] == "incomplete"
    assert record["latency_s"] >= 1.0
    rig.round_trip([1])


def test_a_new_stream_closes_the_old_and_a_straggler_does_not_disturb_it(rig):
    rig.round_trip([50])
    rig.send(51 * T, rig.fleet.frame(51).window[:10])
    straggler = rig.message(52 * T, rig.fleet.frame(52).window)
    rig.new_stream()
    rig.send(0, rig.fleet.frame(0).window[:10])
    rig.sender.send(straggler)
    rig.send(10, rig.fleet.frame(0).window[10:])
    records = rig.listener.take(3)
    assert summary(records) == [(51, "incomplete", 0), (52, "ok", 0), (0, "ok", 0)]
    assert [record["stream"] == rig.stream for record in records] == [False, False, True]


def test_the_clock_may_jump_far_ahead_and_back(rig):
    far = 2**60 // T
    rig.round_trip([0])
    assert summary(rig.round_trip([far, far + 1])) == [(far, "ok", far - 1), (far + 1, "ok", 0)]
    assert summary(rig.round_trip([3, 4])) == [(3, "ok", 0), (4, "ok", 0)]


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_a_window_that_is_not_finite_is_invalid(rig, value):
    window = rig.fleet.frame(0).window.copy()
    window[-1, -1] = value
    rig.send(0, window)
    (record,) = rig.listener.take(1)
    assert (record["status"], record["detections"]) == ("invalid", [])
    rig.round_trip([1])


@pytest.mark.parametrize("peak", [0, 1e-44, 1e-38, 3e38])
def test_the_ends_of_float32_give_finite_answers(rig, peak):
    parts = rig.fleet.frame(0).window.view(np.float32).astype(float)
    rig.send(0, (parts / np.abs(parts).max() * peak).view(complex))
    (record,) = rig.listener.take(1)
    assert record["status"] == "ok"
    assert peak > 1 or record["detections"] == []
    for found in record["detections"]:
        assert np.isfinite([found["snr_db"], *np.frombuffer(found["channel"], "<c8")]).all()
    rig.round_trip([1])
