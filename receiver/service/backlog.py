"""Tells a burst, which a cell can work off, from overload, which it cannot."""

_COST_SMOOTHING = 0.1
_OUTLIER_FACTOR = 3  # one search that the operating system interrupted must not throw off the mean
_TOGETHER_SHARE = 0.2  # of burst_s: time enough to read hundreds of messages that were sent back to back


class Backlog:
    """How long the frames offered so far would keep a cell's workers busy, had none been dropped.

    Overload begins when more frames come while that is over `burst_s`, and ends when it has run down to nothing.
    Counting the dropped frames too is what keeps shedding from looking like recovery.
    """

    def __init__(self, burst_s: float, workers: int) -> None:
        self.search_cost_s = 0.0
        self.is_overloaded = not burst_s
        self.together_s = _TOGETHER_SHARE * burst_s
        self._burst_s, self._workers = burst_s, workers
        self._began_at = self._added_at = self._clear_at = 0.0

    def add_frame(self, now: float) -> None:
        """Frames that are added at one `now` came in one message, which is never overload by itself.

        Nor are the messages that come within `together_s` of the first that found the workers idle.
        """
        if now != self._added_at:
            self._added_at = now
            if now >= self._clear_at:
                self.is_overloaded, self._began_at, self._clear_at = not self._burst_s, now, now
            elif now + self._burst_s < self._clear_at and now > self._began_at + self.together_s:
                self.note_overload(now)
        self._clear_at += self.search_cost_s / self._workers

    def note_overload(self, now: float) -> None:
        """No more than a burst is kept on account, so that recovery is prompt."""
        self.is_overloaded, self._clear_at = True, now + self._burst_s

    def learn_cost(self, cost_s: float) -> None:
        mean_s = self.search_cost_s or cost_s
        self.search_cost_s = mean_s + _COST_SMOOTHING * (min(cost_s, _OUTLIER_FACTOR * mean_s) - mean_s)
