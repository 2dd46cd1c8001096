"""How unlikely it is that a waveform lies as far inside the residual as it does, if its device is silent.

A silent device's preamble has nothing to do with the window, so it is treated as a direction drawn at random.
The answer then holds for any window: no model of the noise, the flaws or foreign signals is needed. Surprise is
minus the logarithm of the chance.
"""

import math

from receiver.array_types import ComplexArray, FloatArray
from receiver.detection.kernels.complement import RESOLUTION, Complement, annul, measure
from receiver.detection.kernels.eigenvalues import eigenvalues
from receiver.detection.kernels.jit import kernel, reduction
from receiver.detection.kernels.linalg import PLAIN
from receiver.detection.kernels.matrices import WHOLE, add_product, product
from receiver.detection.radio.residual import Residual, outside_share

_CERTAIN = 1e4
# A closer look costs L^3. Longer preambles have so many dimensions to spare that the bound is enough.
_LONGEST_CLOSER_LOOK = 128
# Ignoring the symbols around a preamble about doubles its surprise where they are a quarter as many as its own.
_TRIMMING_GAIN = 5.0
LEAST_HOPE = 0.45  # of the threshold: no closer look makes up for less


@reduction
def _slopes(values: FloatArray, level: float, tilt: float) -> tuple[float, float]:
    first = second = 0.0
    for k in range(len(values)):
        term = (values[k] - level) / (1 + tilt * (values[k] - level))
        first, second = first + term, second + term * term
    return first, second


@kernel
def surprise(values: FloatArray, level: float) -> float:
    """Of a quadratic form with these eigenvalues being under `level` in a random direction, by the saddle point."""
    if _slopes(values, level, 0.0)[0] <= 0:
        return 0.0
    depth = level - min(values[0], values[-1])
    if depth <= 0:
        return _CERTAIN
    low, high, tilt, second = 0.0, 1 / depth, 0.5 / depth, 1.0
    for _ in range(40):
        first, second = _slopes(values, level, tilt)
        if first * first < 1e-3 * second:
            break
        low, high = (tilt, high) if first > 0 else (low, tilt)
        tilt += first / second
        if not low < tilt < high:
            tilt = (low + high) / 2
    total, factors = 0.0, 1 + math.sqrt(2 * math.pi * second) * tilt
    for k in range(len(values)):
        factors *= 1 + tilt * (values[k] - level)
        if not 1e-100 < factors < 1e100:  # one logarithm for many factors
            total, factors = total + math.log(factors), 1.0
    return total + math.log(factors)


@kernel
def _surprise_on_rows(
    residual: Residual, left: Complement, outside: Complement, share: float, first: int, rows: int
) -> float:
    """For a direction that is random only in the rows that the preamble fills: the form is W - share P there."""
    form, wide, last = residual.square, residual.triangle, first + rows
    # Conjugated, which leaves the eigenvalues alone.
    product(wide, outside.conjugates[first:last, : outside.used[0]], PLAIN, outside.vectors, last, WHOLE)
    add_product(wide, -share, left.conjugates[first:last, : left.used[0]], PLAIN, left.vectors, last, WHOLE)
    for i in range(rows):
        for j in range(i + 1):
            form[i, j] = -wide[i, first + j]
        form[i, i] += 1 - share
    eigenvalues(form, rows, residual.numbers[1], residual.numbers[0])
    return surprise(residual.numbers[1, :rows], -RESOLUTION * share)


@kernel
def _trim(residual: Residual, left: Complement, outside: Complement, first: int, rows: int) -> None:
    """Take the rows before and after a preamble out of P and W."""
    unit = residual.row
    for t in range(left.length):
        unit[t] = 0
    for t in range(left.length):
        if not first <= t < first + rows:
            unit[t] = 1
            if measure(left, unit, left.coordinates) > 10 * RESOLUTION:
                annul(left, unit)
                annul(outside, unit)
            unit[t] = 0


@kernel
def is_significant(
    residual: Residual,
    left: Complement,
    outside: Complement,
    a: ComplexArray,
    first: int,
    rows: int,
    threshold: float,
) -> bool:
    """Whether the surprise of waveform `a`, whose preamble fills `rows` from `first` on, passes `threshold`."""
    taken, shrunk = left.used[0], outside.used[0]
    shares, share = residual.shares[: left.length - taken], outside_share(left, outside, a)
    # Whichever rows the preamble fills, the eigenvalues there are no lower than the window's lowest.
    if surprise(shares[: max(rows - taken, 1)], share) > threshold:
        return True
    in_window = surprise(shares, share)
    hope = max(LEAST_HOPE, 1 / (1 + _TRIMMING_GAIN * (left.length - rows) / rows))
    if rows > _LONGEST_CLOSER_LOOK or in_window < hope * threshold:
        return False
    if in_window > threshold and _surprise_on_rows(residual, left, outside, share, first, rows) > threshold:
        return True
    # What a device sends before and after its preamble counts against it, unless those rows are ignored.
    _trim(residual, left, outside, first, rows)
    share = outside_share(left, outside, a)
    passes = (
        left.used[0] < left.length - 2
        and surprise(shares, share) > threshold
        and _surprise_on_rows(residual, left, outside, share, first, rows) > threshold
    )
    left.used[0], outside.used[0] = taken, shrunk
    return passes
