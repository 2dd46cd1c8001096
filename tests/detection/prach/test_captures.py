"""Captures that others made; docs/prach.md names their sources."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

from receiver import Cell, Detector

SENT = {"clean": 20, "off-frequency": 0, "uplink": 1}


@pytest.fixture
def folder():
    if not (name := os.environ.get("GRANTFREE_CAPTURES")):
        pytest.skip("GRANTFREE_CAPTURES does not name the folder of real captures")
    return Path(name)


def load(folder, name):
    cell = Cell.load(folder / "lte" / f"{name}.toml")
    samples = np.fromfile(folder / "lte" / f"{name}.sigmf-data", "<i2").astype(float).view(complex)
    return cell, samples.reshape(-1, cell.block_length)


def detect(cell, block, **changes):
    prach = dataclasses.replace(cell.prach, **changes)
    cell = dataclasses.replace(cell, prach=prach, block_length=None)
    return Detector(cell).detect(block[: cell.window_length, None])


def resampled(block, size):
    spectrum, half = np.zeros(size, complex), min(size, len(block)) // 2
    spectrum[np.arange(-half, half)] = fft.fft(block)[np.arange(-half, half)]
    return fft.ifft(spectrum) * size / len(block)


@pytest.mark.parametrize("name", SENT)
def test_lte_captures_give_their_preamble_and_nothing_else(folder, name):
    cell, blocks = load(folder, name)
    first, *rest = map(Detector(cell).detect, blocks[:, : cell.window_length, None])
    assert first.devices.tolist() == [SENT[name]] and first.residual_ratio < 2
    assert first.delays_s == pytest.approx([3e-6], abs=0.3e-6)
    assert first.freq_offsets_hz == pytest.approx([-2100 if name == "off-frequency" else 0], abs=100)
    assert not any(found.devices.size for found in rest)


def test_the_nr_capture_gives_its_preamble(folder):
    found = Detector(Cell.load(folder / "nr" / "b4.toml")).detect(np.load(folder / "nr" / "b4.npy"))
    assert (found.devices.tolist(), found.delays.tolist()) == ([6], [0])


@pytest.mark.parametrize("name", SENT)
def test_lte_captures_stay_right_when_moved_resampled_and_made_noisier(folder, name):
    cell, blocks = load(folder, name)
    rng, limit = np.random.default_rng(3), cell.prach.max_freq_offset_hz
    for _ in range(12):
        size, delay_s = rng.choice([1920, 7680, 23040, 25000]), rng.uniform(-3e-6, 6e-6)
        block = fft.ifft(
            fft.fft(resampled(blocks[0], size))
            * np.exp(-2j * np.pi * fft.fftfreq(size, 1e-3 / size) * delay_s)
        )
        offset_hz = rng.uniform(-400, 400) if limit == 500 else rng.uniform(-300, 4400)
        block = block * np.exp(2j * np.pi * offset_hz * 1e-3 * np.arange(size) / size)
        noise = np.std(block) * 10 ** (-rng.uniform(15, 60) / 20) * (size / 2000) ** 0.5
        found = detect(
            cell, block + noise * rng.standard_normal(2 * size).view(complex), sample_rate=size * 1e3
        )
        assert found.devices.tolist() == [SENT[name]]
        assert found.delays_s == pytest.approx([3e-6 + delay_s], abs=0.3e-6)


@pytest.mark.parametrize("gain_db", [-20, -10, 0, 10, 20])
def test_two_captures_summed_give_both_preambles(folder, gain_db):
    (cell, off), (_, clean) = load(folder, "off-frequency"), load(folder, "clean")
    other = resampled(clean[0], cell.block_length)
    found = detect(cell, off[0] + other * np.std(off) / np.std(other) * 10 ** (gain_db / 20))
    assert found.devices.tolist() == [0, 20]
    assert found.delays_s == pytest.approx([3e-6, 3e-6], abs=0.3e-6)
