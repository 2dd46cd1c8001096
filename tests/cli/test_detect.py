"""`gf-sim record` and `gf-receiver detect`."""

import csv
import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
import scipy.io
import sigmf

import receiver.cli
import sim_devices.cli
from receiver import Cell
from receiver.cli import progress
from tests.recordings.writers import encode, save_sigmf
from tests.support.processes import RECEIVER

FLEET = ["--devices", "30", "--active", "3", "--antennas", "32", "--snr-db", "20"]


def parse(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def pairs(lines):
    return [[(found["device"], found["delay"]) for found in line["detections"]] for line in lines]


def channels(lines):
    return np.array([found["channel"] for line in lines for found in line["detections"]]) @ [1, 1j]


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("record") / "new" / "run.1"
    assert sim_devices.cli.main(["record", str(base), "--frames", "5", "--block-length", "40", *FLEET]) == 0
    return base


@pytest.fixture
def frames(base):
    return sigmf.fromfile(f"{base}.sigmf-meta").read_samples().reshape(5, 40, 32)


@pytest.fixture
def detect(base, capsys):
    def detect(*arguments, status=0):
        assert receiver.cli.main(["detect", "--cell", f"{base}.toml", *map(str, arguments)]) == status
        out, err = capsys.readouterr()
        return parse(out), err

    return detect


def test_the_library_validates_a_recording_and_its_checksum(base):
    with warnings.catch_warnings(action="error"):
        recording = sigmf.fromfile(f"{base}.sigmf-meta")
        recording.validate()
    assert "core:sha512" in json.loads(base.with_name("run.1.sigmf-meta").read_text())["global"]
    assert recording.shape == (200, 32)


def test_detect_finds_the_recorded_truth(detect, base, caplog):
    lines, truth = detect(base)[0], parse(base.with_name("run.1.truth.jsonl").read_text())
    assert not caplog.records
    assert [(line["frame"], line["status"]) for line in lines] == [(frame, "ok") for frame in range(5)]
    assert {"v", "cell", "stream", "latency_s", "missing_before"} < lines[0].keys()
    assert lines[0]["detections"][0].keys() == {"device", "delay", "channel", "snr_db"}
    assert pairs(lines) == pairs(truth)
    assert np.linalg.norm(channels(lines) - channels(truth)) < 0.05 * np.linalg.norm(channels(truth))


def test_record_replaces_nothing_unless_told(tmp_path, capsys):
    command = ["record", str(tmp_path / "r"), "--frames", "1", *FLEET]
    assert [sim_devices.cli.main(command + extra) for extra in ([], [], ["--force"])] == [0, 2, 0]
    assert "pass --force" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_saved_results_match_the_json_lines(detect, frames, tmp_path, suffix):
    frames[1, 3, 3] = np.nan
    samples = np.delete(frames.reshape(-1, 32), range(80, 125), axis=0)
    save_sigmf(tmp_path / "r", samples, captures=[(0, 0), (80, 125)])
    output = tmp_path / f"out{suffix}"
    lines, _ = detect(tmp_path / "r", "--output", output)
    statuses = ["ok", "invalid", "incomplete", "ok"]
    assert [line["status"] for line in lines] == statuses and lines[2]["missing_before"] == 1
    if suffix == ".csv":
        rows = list(csv.DictReader(output.read_text().splitlines()))
        assert [row["status"] for row in rows if not row["device"]] == ["invalid", "incomplete"]
        table = {
            key: [float(row[key]) for row in rows if row["device"]] for key in rows[0].keys() - {"status"}
        }
        channel = [[table[f"channel_{m}_{part}"] for part in ("re", "im")] for m in range(32)]
        saved = table | {
            "detection_frame": table["frame"],
            "channel": np.transpose(channel, (2, 0, 1)) @ [1, 1j],
        }
    else:
        saved = dict(np.load(output)) if suffix == ".npz" else scipy.io.loadmat(output, squeeze_me=True)
        assert list(saved["status"]) == statuses and list(saved["frame"]) == [0, 1, 3, 4]
    assert list(saved["detection_frame"]) == [0, 0, 0, 4, 4, 4]
    assert list(zip(saved["device"], saved["delay"], strict=True)) == pairs(lines)[0] + pairs(lines)[3]
    assert np.array_equal(saved["channel"], channels(lines))


@pytest.mark.parametrize("scale", [0, 1e-300, 1e300])
def test_extreme_samples_still_give_valid_json(detect, frames, tmp_path, scale):
    np.save(tmp_path / "r.npy", frames[0].astype(complex) / np.abs(frames).max() * scale)
    assert len(detect(tmp_path / "r.npy")[0]) == 1


def test_wrong_units_get_a_warning_that_names_the_flag(detect, frames, tmp_path, caplog):
    np.save(tmp_path / "r.npy", frames * 1000)
    detect(tmp_path / "r.npy", "--scale", "0.001")
    assert not caplog.records
    detect(tmp_path / "r.npy")
    assert "in 5 of 5 frames" in caplog.text and "--scale" in caplog.text


def test_what_was_read_is_stated_on_standard_error(detect, base, frames, tmp_path):
    scipy.io.savemat(tmp_path / "r.mat", {"rx": {"iq": frames}})
    lines, err = detect(tmp_path / "r.mat")
    assert len(lines) == 5 and "N = 30 preambles of L = 20 symbols, M = 32" in err
    assert "variable 'rx.iq', complex float32, shape (5, 40, 32) as frames,symbols,antennas" in err


def test_a_swapped_integer_file_for_each_antenna(detect, base, frames, tmp_path):
    scale = 1e4 / np.abs(frames).max()
    paths = [tmp_path / f"{antenna}.dat" for antenna in range(32)]
    for path, samples in zip(paths, frames.reshape(-1, 32).T, strict=True):
        path.write_bytes(encode(np.round(scale * samples.conj()), "ci16_le"))
    assert "--datatype ci16_le" in detect(*paths, status=2)[1]
    lines, _ = detect(*paths, "--datatype", "ci16_le", "--conjugate", "--scale", 1 / scale)
    assert pairs(lines) == pairs(parse(base.with_name("run.1.truth.jsonl").read_text()))


def test_one_antenna_of_several_gets_a_warning(tmp_path, caplog):
    rng = np.random.default_rng(0)
    preambles = np.exp(2j * np.pi * rng.random((30, 32)))
    Cell(preambles=preambles, antennas=4, max_delay=0).save(tmp_path / "cell.toml")
    noise = rng.standard_normal((40, 32, 2)) @ [1, 1j]
    for samples, warns in ((noise, False), (noise + 30 * preambles[rng.integers(30, size=40)], True)):
        samples.astype("c8").tofile(tmp_path / "r.fc32")
        assert (
            receiver.cli.main(["detect", "--cell", str(tmp_path / "cell.toml"), str(tmp_path / "r.fc32")])
            == 0
        )
        assert ("read as one antenna" in caplog.text) == warns


def test_a_budget_ends_the_search(detect, base):
    assert {line["status"] for line in detect(base, "--budget-ms", "1e-9")[0]} == {"deadline"}


def test_progress_goes_to_standard_error_as_a_line_or_a_bar(detect, base, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_REPORT_S", 0)
    lines, err = detect(base, "--quiet")
    assert not lines and "100%: 200 of 200 symbols" in err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    lines, err = detect(base)
    assert len(lines) == 5 and "100%|" in err


def test_a_closed_pipe_does_not_shorten_the_saved_results(base, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*RECEIVER, "detect", "--cell", f"{base}.toml", base, "--output", tmp_path / "out.npz"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0 and "Error" not in done.stderr and "warning" not in done.stderr
    assert len(np.load(tmp_path / "out.npz")["frame"]) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.npy"], "absent.npy: No such file"),
        (["short.npy"], "no whole window of 25 symbols"),
        (["r.npz", "-o", "r.npz"], "would overwrite"),
        (["r.npz", "-o", "out.txt"], "must end in"),
        (["r.npz", "-o", "absent/out.csv"], "absent/out.csv: No such file"),
        (["r.npz", "--budget-ms", "0"], "--budget-ms"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(detect, frames, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    np.save("short.npy", frames[0, :20])
    np.savez("r.npz", frames)
    lines, err = detect(*arguments, status=2)
    assert not lines and message in err and err.count("\n") == 1


def test_a_cell_with_rolloff_saves_fine_delays(tmp_path, capsys):
    base, output = tmp_path / "r", tmp_path / "out.npz"
    sim_devices.cli.main(["record", str(base), "--frames", "2", "--scenario", "radio", *FLEET])
    assert Cell.load(f"{base}.toml").rolloff == 0.35
    assert receiver.cli.main(["detect", "--cell", f"{base}.toml", str(base), "-q", "-o", str(output)]) == 0
    truth = parse(base.with_suffix(".truth.jsonl").read_text())
    expected = [found["fine_delay"] for line in truth for found in line["detections"]]
    assert np.load(output)["fine_delay"] == pytest.approx(expected, abs=0.05)
