"""Samples placed by `core:datetime`."""

import json

import numpy as np
import pytest

from receiver import Cell, InputError
from receiver.recordings import open_recording
from tests.recordings.writers import M, cell_of, counts, encode

SAMPLES = counts(4000, M)


def save(path, samples, rate, captures):
    """`captures` are sample_start, the seconds as written, and perhaps global_index."""
    keys = ("core:sample_start", "core:datetime", "core:global_index")
    described = [
        dict(zip(keys, (start, f"2026-01-01T00:00:{time}Z", *index), strict=False))
        for start, time, *index in captures
    ]
    info = {"core:datatype": "ci8", "core:num_channels": samples.shape[1], "core:sample_rate": rate}
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": info, "captures": described}))
    path.with_suffix(".sigmf-data").write_bytes(encode(samples, "ci8"))
    return path


def chunks_of(paths, cell=None):
    with open_recording(paths, cell or cell_of()) as recording:
        return list(recording.chunks())


@pytest.mark.parametrize(
    ("rate", "captures", "starts"),
    [
        (1e6, [(0, "00.000000"), (281, "00.000318")], [0, 318]),
        (
            1e6,
            [(0, "00"), (281, "00.000318"), (1000, "00.001037"), (2000, "00.002038")],
            [0, 318, 1037, 2038],
        ),
        (30.72e6, [(0, "07.123456789"), (1000, "07.123490546")], [0, 1037]),
        (3e5, [(0, "00.000003"), (1000, "00.003460"), (2000, "00.006793")], [0, 1037, 2037]),
        ("1e6", [(0, "00.000000"), (281, "00.000318")], [0, 318]),
        (10, [(0, "00.0"), (12, "05.0")], [0, 50]),
        (1e6, [(0, "00.000001", 500), (281, "00.000319"), (900, "00.5", 9000)], [500, 818, 9000]),
    ],
)
def test_stamps_that_resolve_a_sample_place_later_ones(tmp_path, rate, captures, starts, caplog):
    chunks = chunks_of(save(tmp_path / "r", SAMPLES, rate, captures))
    assert [chunk.start for chunk in chunks] == starts
    assert np.array_equal(np.vstack([chunk.samples for chunk in chunks]), SAMPLES)
    assert "put at their true place" in caplog.text


@pytest.mark.parametrize(
    ("rate", "times", "warns"),
    [
        pytest.param(1e6, ["00.000017", "00.001017", "00.002017"], False, id="exact"),
        pytest.param(7e5, ["00.000000", "00.001429", "00.002857"], False, id="rounded"),
        pytest.param(7e5, ["00", "00", "00"], False, id="seconds"),
        pytest.param(7e5, ["00.001", "00.003", "00.004"], False, id="milliseconds"),
        pytest.param(7e5, ["00.001000000", "00.003000000"], False, id="padded"),
        pytest.param(1e6, ["00.000017", "00.001090", "00.002040", "00.003110"], False, id="jitter"),
        pytest.param(1e6, ["00.000017000", "00.001054400"], False, id="off the grid"),
        pytest.param(100, ["00.001000", "10.006001", "20.011002", "30.016003"], False, id="drift"),
        pytest.param(1e6, ["05.000017", "00.001017"], False, id="set back"),
        pytest.param(1e6, ["00.000", "late", "00.002"], False, id="unreadable"),
        pytest.param(1e6, ["00.001", "00.020"], True, id="a gap in coarse stamps"),
        pytest.param(4e6, ["00.000001", "00.000260"], True, id="a gap of a few steps"),
        pytest.param(1e6, ["00.000017", "00.000990", "00.052040"], True, id="a gap in jitter"),
    ],
)
def test_other_stamps_tear_nothing(tmp_path, rate, times, warns, caplog):
    captures = [(1000 * index, time) for index, time in enumerate(times)]
    chunks = chunks_of(save(tmp_path / "r", SAMPLES, rate, captures))
    assert [chunk.start for chunk in chunks] == [start for start, _ in captures]
    assert len(caplog.records) == warns and ("core:global_index" in caplog.text) == warns


def two_streams(folder, first, second, rates=(1e6, 1e6)):
    return [
        save(folder / "left", SAMPLES[37:, :2], rates[0], [(0, *first)]),
        save(folder / "right", SAMPLES[:, 2:], rates[1], [(0, *second)]),
    ]


@pytest.mark.parametrize(
    ("first", "second"),
    [(["00.000042"], ["00.000005"]), (["00.000042", 0], ["00.000005", 0]), (["03", 37], ["00", 0])],
)
def test_streams_that_start_at_different_times_are_aligned(tmp_path, first, second):
    paths = two_streams(tmp_path, first, second)
    collection = tmp_path / "all.sigmf-collection"
    collection.write_text(
        json.dumps({"collection": {"core:streams": [{"name": path.name} for path in paths]}})
    )
    for given in (paths, collection):
        [chunk] = chunks_of(given)
        assert chunk.start == 37 and np.array_equal(chunk.samples, SAMPLES[37:])


@pytest.mark.parametrize(
    ("first", "rates", "message"),
    [
        ("00.002", (1e6, 1e6), "left.sigmf-meta starts 0.002 s after right.sigmf-meta"),
        ("00.000037400", (1e6, 1e6), "do not tell by how many samples"),
        ("00.000037", (None, None), "left.sigmf-meta starts 3.7e-05 s after"),
        ("00", (1e6, 2e6), "left.sigmf-meta has 1000000, and right.sigmf-meta has 2000000"),
    ],
)
def test_streams_that_cannot_be_aligned_are_refused_by_name(tmp_path, first, rates, message):
    with pytest.raises(InputError, match=message):
        chunks_of(two_streams(tmp_path, [first], ["00"], rates))


def test_the_same_index_says_that_streams_started_together(tmp_path):
    assert chunks_of(two_streams(tmp_path, ["01", 0], ["00", 0]))[0].start == 0


def test_a_rate_that_contradicts_a_random_access_cell(tmp_path):
    keys = {"standard": "lte", "format": "0", "root_sequence_index": 0, "zero_correlation_zone": 1}
    cell = Cell(antennas=M, prach={**keys, "sample_rate": 1.92e6, "first_subcarrier_hz": -523750})
    assert chunks_of(save(tmp_path / "r", SAMPLES, 1920000.02, [(0, "00")]), cell)
    with pytest.raises(InputError, match=r"core:sample_rate\) is 3840000 Hz.*sample_rate = 1920000"):
        chunks_of(save(tmp_path / "r", SAMPLES, 3.84e6, [(0, "00")]), cell)
