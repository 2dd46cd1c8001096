"""Running totals of a receiver's frames against the truth, as text."""

from collections import Counter, deque
from collections.abc import Mapping

import numpy as np

from receiver.client import Detection, Frame
from sim_devices.scoring import count_errors

HEADING = (
    f"{'frame':>8} {'right so far':>15} {'p50 ms':>7} {'p99 ms':>7}  found in this frame, as device@delay"
)
_LATENCIES_KEPT = 100_000
_RECENT = 1000  # sorting all of them each second would hold up the scoring
_DETECTIONS_SHOWN = 10


def _delay(found: Detection) -> float:
    if found.delay_s is not None:
        return found.delay_s * 1e6
    return found.delay if found.fine_delay is None else found.fine_delay


class Scoreboard:
    """Delays are in symbols, or for random access in microseconds."""

    def __init__(self, fractional: bool, tolerance: float = 0.5) -> None:
        self.frames = 0
        self._fractional, self._tolerance = fractional, tolerance
        self._totals: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._latencies_ms: deque[float] = deque(maxlen=_LATENCIES_KEPT)
        self._recent_ms: deque[float] = deque(maxlen=_RECENT)
        self._latest: tuple[Frame, dict[int, float], str] | None = None

    def add(self, frame: Frame, sent: Mapping[int, float]) -> None:
        """`sent` maps each device that was active to its delay."""
        found = {d.device: _delay(d) for d in frame.detections}
        errors = count_errors(sent, found, self._fractional, self._tolerance)
        right = not errors.wrong and frame.status in ("ok", "deadline")
        self.frames += 1
        self._totals.update(errors._asdict(), right=int(right), active=len(sent))
        self._totals.update(unseen=frame.missing_before + frame.lost_before)
        self._statuses[frame.status] += 1
        self._latencies_ms.append(frame.latency_s * 1000)
        self._recent_ms.append(frame.latency_s * 1000)
        wrong = f"WRONG: {errors.missed} missed, {errors.false_alarms} false, {errors.delay_errors} mistimed"
        self._latest = frame, found, "right" if right else wrong

    def line(self) -> str:
        """The latest frame, to go under `HEADING`."""
        assert self._latest is not None
        frame, found, verdict = self._latest
        shown = [f"{device}@{round(delay, 2):g}" for device, delay in found.items()]
        if len(shown) > _DETECTIONS_SHOWN:
            shown[_DETECTIONS_SHOWN:] = [f"and {len(shown) - _DETECTIONS_SHOWN} more"]
        p50, p99 = np.percentile(self._recent_ms, [50, 99])
        score = f"{self._totals['right']}/{self.frames}"
        note = verdict if frame.status == "ok" else f"{frame.status}, {verdict}"
        return (
            f"{frame.frame:>8} {score:>15} {p50:>7.2f} {p99:>7.2f}  {' '.join(shown) or 'nothing'} ({note})"
        )

    def summary(self) -> str:
        if not self.frames:
            return "No frame was scored."
        t = self._totals
        statuses = ", ".join(f"{count} {status}" for status, count in self._statuses.most_common())
        p50, p90, p99, longest = np.percentile(self._latencies_ms, [50, 90, 99, 100])
        span = f" (last {_LATENCIES_KEPT:,} frames)" if self.frames > _LATENCIES_KEPT else ""
        return (
            f"frames   {t['right']} of {self.frames} right; {statuses}"
            + (f"; {t['unseen']} more never arrived" if t["unseen"] else "")
            + f"\ndevices  {t['missed']} missed of {t['active']} active, {t['false_alarms']} false alarms, "
            f"{t['delay_errors']} wrong delays\n"
            f"latency  p50 {p50:.2f} ms, p90 {p90:.2f} ms, p99 {p99:.2f} ms, max {longest:.2f} ms{span}"
        )
