"""Tell a weak device from the ghost of a strong one.

What a real radio leaves after its preamble is subtracted is not white noise. It makes peaks in known places:
- filters, a DC blocker above all, leave a skirt or a long tail next to the device's lag;
- phase noise, gain ripple and Doppler are small offsets, and so look like lags, in pairs on both sides;
- I/Q imbalance adds the conjugate, which is a preamble of the root L - u.
"""

import math

from receiver.detection.kernels.jit import kernel
from receiver.detection.prach.dictionary import Dictionary, around
from receiver.detection.prach.fit import Fit
from receiver.detection.prach.scan import Scanner, level_at

# Powers, relative to the strong device. All but the last fall with the distance squared.
_IMAGE = 10**-1.8
_SKIRT = 10**-2.2  # one lag away
_SIDEBAND = 10**-3.8  # one subcarrier away
_PAIRED_SIDEBAND = 10**-1.5  # the same, if its partners are there too
_TAIL = 10**-1.3  # anywhere, if the lags around it are raised too

_SIDEBANDS = 32  # on each side
_TAIL_LAGS = 12  # are looked at on each side; half of them make a tail
_PARTNER_SPREAD = 1.5  # the ratio of amplitudes between the sidebands of one flaw


@kernel
def is_ghost(
    book: Dictionary, fit: Fit, scanner: Scanner, root: int, lag: float, energy: float, convincing: float
) -> bool:
    """Of a peak in the profile. `energy` is as a group's, and `convincing` the level that noise does not reach."""
    overshadowed = False
    for index in range(fit.progress[0].groups):
        group = fit.groups[index]
        relative = energy / group.energy
        if relative > _TAIL or not group.confirmed:
            continue
        if group.root == root:
            overshadowed = True
            apart = lag - group.lag - round(group.offset) * book.lags_per_offset[root]
            if relative * around(book, apart) ** 2 < _SKIRT:
                return True
            if _is_sideband(book, scanner, root, lag, apart, relative, convincing):
                return True
        elif book.roots[group.root] + book.roots[root] == book.length and math.isfinite(book.dc_bin):
            mirror = 2 * (book.dc_bin - book.margin) - group.offset  # subcarriers by which the image is moved
            if abs(mirror - book.length) < book.length:
                for whole in range(round(mirror) - 2, round(mirror) + 3):
                    apart = around(book, lag - group.lag + whole * book.lags_per_offset[group.root])
                    if relative * max(apart**2, 1) * max(4 * (whole - mirror) ** 2, 1) < _IMAGE:
                        return True
    return overshadowed and _is_in_tail(book, scanner, lag, convincing)


@kernel
def _is_sideband(
    book: Dictionary,
    scanner: Scanner,
    root: int,
    lag: float,
    apart: float,
    relative: float,
    convincing: float,
) -> bool:
    step, noise = book.lags_per_offset[root], scanner.views.shape[1]
    farthest = int(min(math.sqrt(_PAIRED_SIDEBAND / relative), _SIDEBANDS))
    for order in range(-farthest, farthest + 1):
        echo = around(book, apart - order * step)
        if order == 0 or not -book.echo_before - 1 < echo < book.echo_after + 1:
            continue
        if relative * order**2 * max(echo**2, 1) < _SIDEBAND:
            return True
        # The partner is the mirror, or else the second highest of the two's neighbours: one alone may be a device.
        highest = second = 0.0
        for other in (order - 1, order + 1, -order - 1, -order + 1):
            level = level_at(book, scanner, lag + (other - order) * step) if other else 0.0
            highest, second = max(highest, level), max(second, min(highest, level))
        partner = max(level_at(book, scanner, lag - 2 * order * step), second) - noise
        if partner > 2.5 * math.sqrt(noise):
            excess = math.sqrt(max(level_at(book, scanner, lag) - noise, 0)) - _PARTNER_SPREAD * math.sqrt(
                partner
            )
            if excess < math.sqrt(convincing - noise):
                return True
    return False


@kernel
def _is_in_tail(book: Dictionary, scanner: Scanner, lag: float, convincing: float) -> bool:
    """Whether the peak would not convince if the lags on one side of it were the noise."""
    noise = scanner.views.shape[1]
    raised = max(0.5 * noise * level_at(book, scanner, lag) / convincing, noise + math.sqrt(noise))
    for side in (-1, 1):
        count = 0
        for distance in range(2, 2 + _TAIL_LAGS):
            count += level_at(book, scanner, lag + side * distance) > raised
        if 2 * count >= _TAIL_LAGS:
            return True
    return False
