"""Random-access occasions, against the standards' formulas written out here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from sim_devices.prach.fading import doppler_shifts
from sim_devices.prach.fleet import PrachFleet
from sim_devices.prach.scenario import PrachScenario
from sim_devices.prach.signals import FORMATS, Numerology

ONE = PrachScenario(active=1, antennas=1, snr_db=80, snr_spread_db=0, fading="awgn")


def zadoff_chu(root, shift, length):
    n = (np.arange(length) + shift) % length
    return np.exp(-1j * np.pi * root * n * (n + 1) / length)


def power(values):
    return np.mean(np.abs(values.astype(complex)) ** 2)


@pytest.mark.parametrize(
    ("changes", "signal"),
    [
        ({"preamble": 32, "first_subcarrier_hz": -523750.0}, (1, 32 * 13, 839, 1250, 3168, 1)),
        (
            {"preamble": 9, "zero_correlation_zone": 12, "standard": "lte", "prach_format": "2"},
            (838, 238, 839, 1250, 6240, 2),
        ),
        (
            {"preamble": 7, "zero_correlation_zone": 11, "prach_format": "A2", "sample_rate": 5e6},
            (127, 23, 139, 15e3, 576, 4),
        ),
        (
            {"preamble": 2, "prach_format": "B4", "subcarrier_spacing_hz": 30e3, "min_delay_us": -2.0},
            (12, 4, 139, 30e3, 468, 12),
        ),
    ],
)
def test_a_block_is_the_standards_signal(changes, signal):
    root, shift, length, spacing, prefix, repetitions = signal
    fleet = PrachFleet(replace(ONE, **changes), 3)
    occasion, block = fleet.block(0)
    prach, prefix_s = fleet.cell.prach, prefix / 30.72e6
    now = np.arange(len(block)) / prach.sample_rate
    t = now - occasion.delays_s[0]
    frequencies = prach.first_subcarrier_hz + spacing * np.arange(length)
    wanted = np.exp(2j * np.pi * np.outer(t - prefix_s, frequencies)) @ np.fft.fft(
        zadoff_chu(root, shift, length)
    )
    wanted *= np.exp(2j * np.pi * occasion.freq_offsets_hz[0] * now)
    wanted *= (t >= 0) & (t < prefix_s + repetitions / spacing)
    gain = np.vdot(wanted, block[:, 0]) / np.vdot(wanted, wanted)
    assert power(block[:, 0] - gain * wanted) == pytest.approx(1, abs=0.1)
    assert abs(gain) ** 2 * length * prach.sample_rate / spacing == pytest.approx(1e8, rel=1e-3)
    assert np.array_equal(fleet.frame(0).window, block[: fleet.cell.window_length])


@pytest.mark.parametrize(
    ("standard", "name"), [*(("nr", name) for name in FORMATS), *(("lte", n) for n in "0123")]
)
def test_the_receiver_reads_the_standards_alike(standard, name):
    for zone in range(16):
        prach = PrachScenario(standard=standard, prach_format=name, zero_correlation_zone=zone).prach()
        ours = Numerology.of(prach)
        assert (ours.repetitions, ours.cyclic_shift) == (prach.repetitions, prach.cyclic_shift)
        assert ours.prefix_s == pytest.approx(prach.prefix_s)
        assert np.allclose(ours.subcarriers(63), np.fft.fft(prach.sequences()[63], norm="ortho"))


def test_subcarriers_are_each_repetition_in_turn():
    scenario = replace(ONE, prach_format="A2", prach_input="subcarriers", preamble=1, max_freq_offset_hz=0.0)
    occasion = PrachFleet(scenario, 0).frame(0)
    ramp = np.exp(-2j * np.pi * 15e3 * np.arange(139) * occasion.delays_s[0])
    gains = occasion.window.reshape(4, 139) / (np.fft.fft(zadoff_chu(12, 2, 139), norm="ortho") * ramp)
    assert abs(gains.mean()) == pytest.approx(1e4, rel=1e-3)
    assert np.var(gains) == pytest.approx(1, abs=0.2)


def test_tdlc300_keeps_the_power_and_has_a_delay_spread_of_300_ns():
    scenario = replace(
        ONE, fading="tdlc300", antennas=64, prach_input="subcarriers", max_delay_us=0.0, preamble=0
    )
    fleet = PrachFleet(replace(scenario, max_freq_offset_hz=0.0, doppler_hz=0.0), 0)
    h = np.hstack([fleet.frame(index).window for index in range(20)]) / fleet.shape.subcarriers(0)[:, None]
    assert power(h) == pytest.approx(1e8, rel=0.08)
    correlation = abs(np.mean(h[20:] * h[:-20].conj())) / ((power(h[20:]) + power(h[:-20])) / 2)
    assert np.sqrt(2 * (1 - correlation)) / (2 * np.pi * 20 * 1250) == pytest.approx(300e-9, rel=0.08)


@pytest.mark.parametrize(("doppler_hz", "duration_s"), [(100, 1e-3), (2000, 4e-3)])
def test_the_rays_give_the_classical_doppler_correlation(doppler_hz, duration_s):
    lags = np.linspace(0, duration_s, 50)
    correlation = np.exp(2j * np.pi * np.outer(lags, doppler_shifts(doppler_hz, duration_s))).mean(axis=1)
    assert np.allclose(correlation, special.j0(2 * np.pi * doppler_hz * lags), atol=1e-3)


def test_evm_spurs_and_data_have_their_levels():
    clean = PrachFleet(ONE, 0).frame(0).window

    def added(**changes):
        return PrachFleet(replace(ONE, **changes), 0).frame(0).window - clean

    assert power(added(evm_db=-20.0)) / power(clean) == pytest.approx(0.01, rel=0.15)
    assert power(added(tone_db=55.0)) == pytest.approx(10**5.5, rel=0.01)
    blocks = power(added(burst_db=55.0)) / 10**5.5 * 1.92e6 / 180e3
    assert 1 <= round(blocks) <= 6
    assert blocks == pytest.approx(round(blocks), rel=0.03)


def test_a_sweep_of_gains_gives_the_frames_of_those_snrs():
    [louder] = PrachFleet(PrachScenario(), 0).frames_at(5, [6.0])
    direct = PrachFleet(PrachScenario(snr_db=6), 0).frame(5)
    assert np.allclose(louder.window, direct.window, atol=1e-3)
    assert np.allclose(louder.snr_db, direct.snr_db)


def test_an_occasion_without_devices_is_noise_whatever_their_flaws():
    occasion = PrachFleet(PrachScenario(active=0, evm_db=-20.0), 0).frame(0)
    assert not len(occasion.devices)
    assert power(occasion.window) == pytest.approx(1, abs=0.06)
