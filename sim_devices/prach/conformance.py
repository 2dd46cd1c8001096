"""The PRACH tests of 3GPP TS 38.104, section 8.4.2: 99% detection at 0.1% false alarms, at a stated SNR."""

from typing import Any

from sim_devices.prach.scenario import PrachScenario

FALSE_ALARM = 1e-3
MOST_MISSED = 0.01
_FADING_OFFSET_HZ = 400.0
_HALF_ZONE_US = 13 / (839 * 1250) * 1e6 / 2  # of format 0 with N_CS = 13
_LONG_DELAY_SPAN_US, _SHORT_DELAY_SPAN_US = 0.9, 0.8  # over which the test steps a preamble's timing

# By format and spacing in kHz: the SNR in dB for 2, 4 and 8 antennas, in AWGN and then in TDLC300-100.
_REQUIRED_DB = {
    ("0", 1.25): ((-14.5, -16.7, -18.9), (-6.6, -11.9, -15.8)),
    ("A1", 15): ((-9.3, -11.6), (-2.1, -7.3)),
    ("A2", 15): ((-12.6, -14.3), (-4.8, -10.3)),
    ("A3", 15): ((-14.2, -16.0), (-6.6, -11.7)),
    ("B4", 15): ((-16.8, -19.0, -21.2), (-8.8, -13.8, -17.3)),
    ("C0", 15): ((-6.3, -8.7), (0.8, -4.3)),
    ("C2", 15): ((-12.5, -14.1), (-4.9, -10.2)),
    ("A1", 30): ((-9.1, -11.4), (-2.8, -7.2)),
    ("A2", 30): ((-12.0, -14.2), (-5.7, -10.4)),
    ("A3", 30): ((-13.8, -15.9), (-7.4, -12.0)),
    ("B4", 30): ((-16.5, -19.0, -21.1), (-9.9, -14.5, -17.6)),
    ("C0", 30): ((-6.1, -8.6), (0.1, -4.5)),
    ("C2", 30): ((-11.9, -14.1), (-5.6, -10.4)),
}


def _scenario(name: str, spacing_khz: float, fading: str, antennas: int, snr_db: float) -> PrachScenario:
    setting: dict[str, Any] = {"root_sequence_index": 22, "zero_correlation_zone": 1, "preamble": 32}
    setting |= {"min_delay_us": _HALF_ZONE_US, "max_delay_us": _HALF_ZONE_US + _LONG_DELAY_SPAN_US}
    if name != "0":
        zone = 11 if spacing_khz == 15 else 14  # N_CS = 23 or 46
        setting = {
            "root_sequence_index": 0,
            "zero_correlation_zone": zone,
            "preamble": 0,
            "max_delay_us": _SHORT_DELAY_SPAN_US,
        }
    return PrachScenario(
        prach_format=name,
        subcarrier_spacing_hz=spacing_khz * 1000.0,
        fading=fading,
        antennas=antennas,
        active=1,
        snr_db=snr_db,
        snr_spread_db=0.0,
        freq_offset_hz=0.0 if fading == "awgn" else _FADING_OFFSET_HZ,
        max_freq_offset_hz=0.0,
        **setting,
    )


# Each row's `snr_db` is the SNR that the standard allows.
ROWS = tuple(
    _scenario(name, spacing_khz, fading, antennas, snr_db)
    for (name, spacing_khz), by_fading in _REQUIRED_DB.items()
    for fading, by_antennas in zip(("awgn", "tdlc300"), by_fading, strict=True)
    for antennas, snr_db in zip((2, 4, 8), by_antennas, strict=False)
)
