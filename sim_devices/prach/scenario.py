"""The parameters of a simulated random-access channel."""

from dataclasses import dataclass
from typing import Any, ClassVar

from receiver import InputError, limits
from receiver.cell import Prach
from sim_devices.parameters import check_parameters, parameter, parameters_of
from sim_devices.prach import signals
from sim_devices.prach.fading import PROFILES

_USUAL_OFFSET_HZ = 500.0  # a cell is told to search at least this far
# TS 38.104, 8.4.2.1: how far off a delay may be.
_LONG_TOLERANCE_S, _TOLERANCE_AT_15_KHZ_S, _MORE_IN_FADING_S = 1.04e-6, 0.52e-6, 1.51e-6


@dataclass(frozen=True, kw_only=True)
class PrachScenario:
    """The defaults are the `prach` scenario. A device is a preamble that is sent, and a frame is an occasion."""

    devices: ClassVar[int] = signals.PREAMBLES

    standard: str = parameter("nr", str, "whose formats", choices=("lte", "nr"))
    prach_format: str = parameter("0", str, "the preamble's format", choices=signals.FORMATS)
    root_sequence_index: int = parameter(22, int, "the logical index of the first root", 0, 837)
    zero_correlation_zone: int = parameter(1, int, "the broadcast index that sets N_CS", 0, 15)
    subcarrier_spacing_hz: float | None = parameter(None, float, "of a short format [15e3]", 1250, 120e3)
    prach_input: str = parameter(
        "samples", str, "what the radio delivers", choices=("samples", "subcarriers")
    )
    sample_rate: float | None = parameter(None, float, "in Hz [the lowest usual one that fits]", 1e6, 1e9)
    first_subcarrier_hz: float | None = parameter(None, float, "from DC [the band is centred]", -1e9, 1e9)
    antennas: int = parameter(2, int, "base-station antennas", 1, limits.MAX_ANTENNAS)
    block_length: int | None = parameter(None, int, "samples per block", 1, limits.MAX_BLOCK_LENGTH)

    active: int = parameter(3, int, "different preambles sent in every occasion", 0, signals.PREAMBLES)
    preamble: int | None = parameter(None, int, "one device sends this preamble", 0, signals.PREAMBLES - 1)
    snr_db: float = parameter(0.0, float, "the lowest mean SNR, per subcarrier and antenna", -100, 100)
    snr_spread_db: float = parameter(30.0, float, "each device is up to this far over --snr-db", 0, 100)
    min_delay_us: float = parameter(0.0, float, "the least delay; negative is early", -1000, 1000)
    max_delay_us: float | None = parameter(None, float, "[the most that zone and prefix hold]", -1000, 1000)
    freq_offset_hz: float = parameter(0.0, float, "a frequency offset of all devices", -1e6, 1e6)
    max_freq_offset_hz: float = parameter(200.0, float, "each is up to this far off besides", 0, 1e6)
    fading: str = parameter("tdlc300", str, "the channel", choices=tuple(PROFILES))
    doppler_hz: float = parameter(100.0, float, "the fading's largest Doppler shift", 0, 2000)

    evm_db: float | None = parameter(None, float, "each transmitter's error vector magnitude", -200, 20)
    tone_db: float | None = parameter(None, float, "a spur at a random frequency, in dB over the noise")
    burst_db: float | None = parameter(None, float, "uplink data across the band, in dB over the noise")
    tell_noise_power: bool = parameter(False, bool, "tell the receiver the noise power")

    def __post_init__(self) -> None:
        check_parameters(self)
        if self.max_delay_us is not None and self.max_delay_us < self.min_delay_us:
            raise InputError(f"--min-delay-us {self.min_delay_us} is over --max-delay-us {self.max_delay_us}")

    def prach(self) -> Prach:
        """The cell's `[prach]` table."""
        keys: dict[str, Any] = {
            "standard": self.standard,
            "format": self.prach_format,
            "root_sequence_index": self.root_sequence_index,
            "zero_correlation_zone": self.zero_correlation_zone,
            "subcarrier_spacing_hz": self.subcarrier_spacing_hz or (None if self._is_long else 15e3),
            "max_freq_offset_hz": max(abs(self.freq_offset_hz) + self.max_freq_offset_hz, _USUAL_OFFSET_HZ),
        }
        rate, first = self.sample_rate, self.first_subcarrier_hz
        if self.prach_input == "samples":
            shape = signals.Numerology.of(Prach(**keys, input="subcarriers"))
            rate = rate or signals.usual_rate(shape.length * shape.spacing_hz)
            first = -(shape.length // 2) * shape.spacing_hz if first is None else first
        return Prach(**keys, input=self.prach_input, sample_rate=rate, first_subcarrier_hz=first)

    @property
    def delay_tolerance_s(self) -> float:
        """A detection whose delay is further than this from that of the strongest path is wrong."""
        short_s = _TOLERANCE_AT_15_KHZ_S * 15e3 / (self.subcarrier_spacing_hz or 15e3)
        tolerance_s = _LONG_TOLERANCE_S if self._is_long else short_s
        return tolerance_s + _MORE_IN_FADING_S * PROFILES[self.fading].fades

    @property
    def _is_long(self) -> bool:
        return self.prach_format.isdigit()


PRACH_PARAMETERS = parameters_of(PrachScenario)
