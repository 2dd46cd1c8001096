"""Two-sided 95% confidence intervals.

Devices in one frame, and frames on one geometry, fail together. So the inputs are totals for independent
clusters, and the spread between clusters sets the width.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from receiver.array_types import FloatArray

_TAIL_CHANCE = 0.025  # on each side of a 95% interval


class Estimate(NamedTuple):
    """NaN stands for whatever the trials cannot tell."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def _ratio_variance(top: FloatArray, bottom: FloatArray) -> float:
    if len(top) < 2:
        return math.nan
    residuals = top - top.sum() / bottom.sum() * bottom
    return float(np.sum(residuals**2) / bottom.sum() ** 2 * len(top) / (len(top) - 1))


def proportion(events: FloatArray, chances: FloatArray) -> Estimate:
    """Clopper and Pearson's interval, with the trials discounted by how much the events bunch."""
    trials = float(chances.sum())
    if not trials:
        return Estimate()
    rate = float(events.sum()) / trials
    variance = _ratio_variance(events, chances)
    if variance > 0:
        trials = min(trials, rate * (1 - rate) / variance)
    hits, misses = rate * trials, (1 - rate) * trials
    low = special.betaincinv(hits, misses + 1, _TAIL_CHANCE) if hits else 0.0
    high = special.betaincinv(hits + 1, misses, 1 - _TAIL_CHANCE) if misses else 1.0
    return Estimate(rate, float(low), float(high))


def ratio(top: FloatArray, bottom: FloatArray) -> Estimate:
    """The ratio of two sums of non-negative terms, with a Student's t interval on its logarithm."""
    if not bottom.sum():
        return Estimate()
    value = float(top.sum() / bottom.sum())
    if not value:
        return Estimate(0.0, 0.0, 0.0)
    margin = special.stdtrit(len(top) - 1, 1 - _TAIL_CHANCE) * _ratio_variance(top, bottom) ** 0.5 / value
    return Estimate(value, value * math.exp(-margin), value * math.exp(margin))


def quantile(values: FloatArray, fraction: float) -> Estimate:
    """A quantile between two order statistics; an end is NaN when there are too few values to bound it."""
    ordered = np.concatenate([[math.nan], np.sort(values), [math.nan]])
    at_most = special.bdtr(np.arange(len(values) + 1), len(values), fraction)
    low, high = np.searchsorted(at_most, [_TAIL_CHANCE, 1 - _TAIL_CHANCE])
    return Estimate(float(np.quantile(values, fraction)), float(ordered[low]), float(ordered[high + 1]))
