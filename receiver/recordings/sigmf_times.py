"""What `core:datetime` and `core:sample_rate` say about lost samples and late streams.

Stamps from a radio's own clock place samples exactly. Those from a computer's clock are coarse, jitter or
drift, and placing by them would tear a good recording. So stamps move samples only if they are written finely
enough to tell one sample from the next, and nothing in them shows another clock.
"""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any, NamedTuple

from receiver.errors import InputError

log = logging.getLogger(__name__)

_DECIMALS = re.compile(r"(?<=:\d\d)[.,](\d{1,30})")
_OFF_GRID = Fraction(1, 10)  # of a sample: room for stamps that passed through a float
_HOST_JITTER_S = Fraction(1, 1000)  # what a computer's stamps are off by in any case
_MAX_DRIFT = Fraction(1, 1000)  # between two clocks; crystals differ by a tenth of this
_MAX_INDEX = 2**62  # two of them still add up in 64 bits


class _Stamp(NamedTuple):
    seconds: Fraction
    decimals: int


class _Gap(NamedTuple):
    """How many more samples the stamps count up to a capture than the dataset holds since the last stamp."""

    capture: int
    samples: Fraction
    held: int


class Times:
    """The stamps of one metadata file. They are optional, so any that cannot be read counts as absent."""

    def __init__(self, metadata: Any) -> None:
        self._has_rate = "core:sample_rate" in metadata["global"]
        self.sample_rate = _rate(metadata["global"].get("core:sample_rate"))
        self._captures = metadata.get("captures", [])
        self._stamps = [_stamp(capture.get("core:datetime")) for capture in self._captures]

    @property
    def start(self) -> _Stamp | None:
        return self._stamps[0] if self._stamps else None

    def losses(self, name: str) -> dict[int, int]:
        """For each capture that the stamps place, how many samples were lost just before it."""
        if self.sample_rate is None:
            if self._has_rate and any(self._gaps(Fraction(1))):
                log.warning(
                    "%s: core:sample_rate is not a rate, so core:datetime cannot show lost samples", name
                )
            return {}
        rate = Fraction(self.sample_rate)
        if not (gaps := list(self._gaps(rate))):
            return {}
        clock = _Clock([stamp for stamp in self._stamps if stamp], rate)
        if _is_drift(gaps, clock):
            return {}
        if not clock.resolves([gap.samples for gap in gaps]):
            jitter = max(_HOST_JITTER_S * rate, -2 * min(gap.samples for gap in gaps))
            doubt = clock.rounding if clock.is_steady([gap.samples for gap in gaps]) else jitter
            if gap := next((gap for gap in gaps if gap.samples >= max(doubt, clock.rounding, 1)), None):
                log.warning(
                    "%s: core:datetime shows a gap of about %.0f samples before capture %d, but is too coarse or "
                    "unsteady to place them, so they are read as if there were none; "
                    "core:global_index would place them",
                    name,
                    gap.samples,
                    gap.capture,
                )
            return {}
        losses = {gap.capture: clock.whole(gap.samples) for gap in gaps}
        if lost := {capture: count for capture, count in losses.items() if count}:
            log.warning(
                "%s: core:datetime shows %d samples lost, the first of them before capture %d; later samples are "
                "put at their true place",
                name,
                sum(lost.values()),
                min(lost),
            )
        return losses

    def _gaps(self, rate: Fraction) -> Iterator[_Gap]:
        last: tuple[_Stamp, int] | None = None
        for index, (capture, stamp) in enumerate(zip(self._captures, self._stamps, strict=True)):
            start = int(capture["core:sample_start"])
            if "core:global_index" in capture:  # which places it, whatever its stamp says
                last = None
            if stamp and last:
                held = start - last[1]
                yield _Gap(index, (stamp.seconds - last[0].seconds) * rate - held, held)
            if stamp:
                last = stamp, start


def start_delays(streams: Sequence[tuple[str, Times]], is_indexed: bool) -> list[int]:
    """By how many samples each named stream starts after the earliest, as far as their stamps tell."""
    rates = {times.sample_rate: name for name, times in streams if times.sample_rate}
    if rates and not math.isclose(min(rates), max(rates)):
        raise InputError(
            f"the streams differ in core:sample_rate: {rates[min(rates)]} has {min(rates):.10g}, and "
            f"{rates[max(rates)]} has {max(rates):.10g}"
        )
    stamps = [(times.start, name) for name, times in streams if times.start]
    if len({stamp.seconds for stamp, _ in stamps}) < 2:
        return [0] * len(streams)
    (first, earliest), (last, latest) = min(stamps), max(stamps)
    if rates and len(stamps) == len(streams):
        clock = _Clock([stamp for stamp, _ in stamps], rate := Fraction(min(rates)))
        lags = [(stamp.seconds - first.seconds) * rate for stamp, _ in stamps]
        if max(lags) < Fraction(1, 2):
            return [0] * len(streams)
        if clock.resolves(lags):
            delays = [round(lag) for lag in lags]
            log.warning(
                "by core:datetime, %s starts %d samples after %s; the streams are aligned, and samples count "
                "from the start of the earliest",
                latest,
                max(delays),
                earliest,
            )
            return delays
    if is_indexed:
        return [0] * len(streams)
    raise InputError(
        f"by core:datetime, {latest} starts {float(last.seconds - first.seconds):.9g} s after {earliest}, but the "
        "times and core:sample_rate do not tell by how many samples: give the first capture of each stream a "
        "core:global_index, the same for all if they did start together"
    )


class _Clock:
    """How finely some stamps tell time, in samples."""

    def __init__(self, stamps: Sequence[_Stamp], rate: Fraction) -> None:
        # Some writers drop trailing zeros, so the longest stamp shows the step.
        self._step = rate / 10 ** max(stamp.decimals for stamp in stamps)
        # Others pad whole seconds or milliseconds with zeros.
        units = (Fraction(1), Fraction(1, 1000))
        padded = next((unit for unit in units if all(stamp.seconds % unit == 0 for stamp in stamps)), 0)
        self.rounding = max(self._step, padded * rate)  # a difference of two stamps is off by less

    def whole(self, gap: Fraction) -> int:
        return 0 if abs(gap) < self.rounding else round(gap)

    def resolves(self, gaps: Sequence[Fraction]) -> bool:
        is_rounded = self.rounding > 1 and any(0 < abs(gap) < self.rounding for gap in gaps)
        return self._step <= 1 and not is_rounded and self.is_steady(gaps) and sum(gaps) < _MAX_INDEX

    def is_steady(self, gaps: Sequence[Fraction]) -> bool:
        """A radio loses whole samples, and never gains one."""
        wobble = max((abs(gap) for gap in gaps if round(gap) == 0), default=0)
        slack = max(self.rounding, _OFF_GRID, 2 * wobble)
        return all(self.whole(gap) >= 0 and abs(gap - round(gap)) <= slack for gap in gaps)


def _is_drift(gaps: Sequence[_Gap], clock: _Clock) -> bool:
    """Whether every capture is late by the same small share of its length, as by a clock that runs fast."""
    held = sum(gap.held for gap in gaps)
    if len(gaps) < 2 or held <= 0:
        return False
    share = sum(gap.samples for gap in gaps) / Fraction(held)
    slack = max(min(clock.rounding, 1), _OFF_GRID)
    return 0 < share < _MAX_DRIFT and all(abs(gap.samples - share * gap.held) <= slack for gap in gaps)


def _rate(value: Any) -> float | None:
    try:
        return rate if 0 < (rate := float(value)) < _MAX_INDEX else None
    except (TypeError, ValueError, OverflowError):
        return None


def _stamp(text: object) -> _Stamp | None:
    """`datetime` keeps microseconds only, so the decimals are read apart."""
    if not isinstance(text, str):
        return None
    decimals = found[1] if (found := _DECIMALS.search(text)) else ""
    try:
        moment = datetime.fromisoformat(_DECIMALS.sub("", text).strip().upper())
        seconds = round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except (ValueError, OverflowError):
        return None
    return _Stamp(seconds + Fraction(int(decimals or 0), 10 ** len(decimals)), len(decimals))
