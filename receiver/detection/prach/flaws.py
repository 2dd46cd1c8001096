"""Tell a weak device from the ghost of a strong one.

What a real radio leaves after its preamble is subtracted is not white noise. It makes peaks in known places:
- filters, a DC blocker above all, leave a skirt or a long tail next to the device's lag;
- phase noise, spurs and gain ripple are offsets, and so look like lags, in pairs on both sides;
- I/Q imbalance adds the conjugate, which is a preamble of the root L - u.
"""

import math

from receiver.detection.kernels.jit import kernel
from receiver.detection.prach.dictionary import Dictionary, around, nearest
from receiver.detection.prach.fit import Fit
from receiver.detection.prach.scan import Scanner, level_at

# The most power that a flaw has, relative to its device. The first three fall with the distance squared.
_SKIRT = 10**-2.2  # one lag away
_SIDEBAND = 10**-4.0  # one subcarrier away
_PAIRED_SIDEBAND = 10**-2.4  # the same, if its partners are there too
_TAIL = 10**-1.5  # anywhere, if the lags around it are raised too
_IMAGE = 10**-1.8
_SHIFTED_IMAGE = 10**-3.0  # at any offset, as in a capture that was shifted in frequency afterwards
_SPUR = 10**-4.7  # anywhere on its root, as an oscillator's spurs are
_PAIRED_SPUR = 10**-3.3

_PAIRED_FIRST_SIDEBAND = 10**-3.2  # lower, as a stronger pair is fitted as the channel's change
_LEFT_OF_CHANGE = 0.6  # times a channel's relative change, times that and the spread of a wrong offset
_MOST_LEFT_OF_CHANGE = 0.01
_MOST_OFFSET_ERROR = 0.35  # subcarriers: in a deep fade, a path's offset says little

_SIDEBANDS = 32  # on each side
_IMAGE_LAGS, _IMAGE_OFFSET = 1.5, 0.25  # how far from its place an image may be found
_TAIL_LAGS = 12  # are looked at on each side; half of them make a tail
_PARTNER_SPREAD = 1.2  # the ratio of amplitudes between the sidebands of one flaw
_PARTNER_NOISE = 3.0  # and their difference by noise, in its amplitude on one antenna


@kernel
def is_ghost(
    book: Dictionary, fit: Fit, scanner: Scanner, root: int, lag: float, energy: float, convincing: float
) -> bool:
    """Of a peak in the profile. `energy` is as a group's, and `convincing` the level that noise does not reach."""
    overshadowed = False
    for index in range(fit.progress[0].groups):
        group = fit.groups[index]
        relative = energy / group.energy
        if group.root != root or relative > _TAIL or not group.confirmed:
            continue
        overshadowed = True
        apart = lag - group.lag - nearest(group.offset) * book.lags_per_offset[root]
        if relative < _SPUR or relative * around(book, apart) ** 2 < _SKIRT:
            return True
        for whole in range(-1, 2):  # the scan sees an offset only to a whole subcarrier
            mirror = level_at(book, scanner, lag - 2 * apart + whole * book.lags_per_offset[root])
            if relative < _PAIRED_SPUR and _are_partners(scanner, level_at(book, scanner, lag), mirror):
                return True
        change = min(group.change_energy / group.energy, 1.0)
        spread = (math.pi * min(abs(group.offset), _MOST_OFFSET_ERROR)) ** 2 / 3
        on_sight = min(max(_SIDEBAND, _LEFT_OF_CHANGE * change * (change / 2 + spread)), _MOST_LEFT_OF_CHANGE)
        if _is_sideband(book, scanner, root, lag, apart, relative, on_sight):
            return True
    return overshadowed and _is_in_tail(book, scanner, lag, convincing)


@kernel
def _is_sideband(
    book: Dictionary, scanner: Scanner, root: int, lag: float, apart: float, relative: float, on_sight: float
) -> bool:
    step = book.lags_per_offset[root]
    farthest = int(min(math.sqrt(max(_PAIRED_SIDEBAND, on_sight) / relative), _SIDEBANDS))
    for order in range(-farthest, farthest + 1):
        echo = around(book, apart - order * step)
        if order == 0 or not -book.echo_before - 1 < echo < book.echo_after + 1:
            continue
        if relative * order**2 * max(echo**2, 1) < max(on_sight / order**2, _SIDEBAND):
            return True
        # The partner is the mirror, or else the second highest of the two's neighbours: one alone may be a device.
        highest = second = 0.0
        for other in (order - 1, order + 1, -order - 1, -order + 1):
            level = level_at(book, scanner, lag + (other - order) * step) if other else 0.0
            highest, second = max(highest, level), max(second, min(highest, level))
        partner = max(level_at(book, scanner, lag - 2 * order * step), second)
        most = _PAIRED_FIRST_SIDEBAND if abs(order) == 1 else _PAIRED_SIDEBAND
        if relative * order**2 < most and _are_partners(scanner, level_at(book, scanner, lag), partner):
            return True
    return False


@kernel
def _are_partners(scanner: Scanner, level: float, partner: float) -> bool:
    noise = scanner.views.shape[1]
    if partner < noise + 3 * math.sqrt(noise):
        return False
    return math.sqrt(max(level - noise, 0.0)) < _PARTNER_SPREAD * math.sqrt(partner - noise) + _PARTNER_NOISE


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


@kernel
def is_image(book: Dictionary, fit: Fit, root: int, lag: float, offset: float, energy: float) -> bool:
    """The conjugate mirrors the band about DC, and keeps the delay."""
    mirror = 2 * (book.dc_bin - book.margin)  # the subcarrier that the first one lands on
    reach = nearest(2 * book.offset_reach + abs(offset) - 0.5)
    if not 0 < mirror < 2 * book.length:
        return False
    for index in range(fit.progress[0].groups):
        group = fit.groups[index]
        if book.roots[group.root] + book.roots[root] == book.length and energy < _IMAGE * group.energy:
            for whole in range(nearest(mirror) - reach, nearest(mirror) + reach + 1):
                apart = around(book, lag - group.lag + whole * book.lags_per_offset[group.root])
                # A receiver's image has the opposite offset, and a transmitter's the same.
                in_place = abs(abs(whole + offset - mirror) - abs(group.offset)) < _IMAGE_OFFSET
                if abs(apart) < _IMAGE_LAGS and (in_place or energy < _SHIFTED_IMAGE * group.energy):
                    return True
    return False
