"""The compiled search that real radios need. It accepts a device only if its waveform lies inside the window.

Each round scans for such devices, takes them out of the window, and then takes out their echoes and flaws.
"""

import math
from typing import NamedTuple

from receiver.detection.covariance.samples import Samples, factor_window
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.clock import expired, leaving_time_to_conclude, now_in_kernel
from receiver.detection.kernels.complement import Complement, measure
from receiver.detection.kernels.jit import entry_point, kernel
from receiver.detection.kernels.linalg import energy
from receiver.detection.radio.channels import (
    Channels,
    fit_gains,
    fit_single_paths,
    weigh_residual,
)
from receiver.detection.radio.leaks import remove_leaks
from receiver.detection.radio.paths import AMPLE_RANK, NOBODY, Paths, add_device, add_paths, clear_paths
from receiver.detection.radio.proposals import SHORTLIST, Grid, Proposals, locate, propose, take_best
from receiver.detection.radio.residual import Residual, outside_share, whiten
from receiver.detection.radio.significance import LEAST_HOPE, is_significant, surprise
from receiver.detection.radio.steering import Steering, steer
from receiver.detection.radio.waveforms import Pulse, synthesise

_MOST_ROUNDS = 16
# Proposals of one scan that may fail before the rest are left untried. Many dimensions make the grid a good guide.
_MOST_FAILURES, _MOST_FAILURES_WITH_ROOM, _ROOMY = 5, 3, 30
_GRID_LOSS = 0.25  # the most energy that a waveform loses to the nearest point of the grid
_LEAST_NEW = 0.4  # a device is put off to the next scan if others of this one leave less of it than this
_SPARE_DIMENSIONS = 3
# A scan whose noise estimate was at most so many times too high has ranked the devices well.
_CLEAR_VIEW = 10.0
_ALIGNMENT_WEIGHT = 2.0  # it is one test, where paths are many


class Workspace(NamedTuple):
    """All the memory that one search uses."""

    samples: Samples
    residual: Residual
    left: Complement  # P
    outside: Complement  # W
    grid: Grid
    proposals: Proposals
    pulse: Pulse
    steering: Steering
    paths: Paths
    channels: Channels


class Findings(NamedTuple):
    """Beside the devices, which are in the workspace."""

    finished: bool
    unit: float  # the window was divided by this, which is NaN if the window is not finite
    waveforms: int  # accepted, the devices' own included
    noise: float  # stated or estimated, after that division
    residual_ratio: float
    signals: int  # left in the residual
    peak: float  # the strongest of them, over the most that noise gives
    flaw: float  # the surprise of the clearest sign that a device has echoes or flaws
    shortfall: float  # of the best device that was turned down, from the threshold


@kernel
def _try_proposals(space: Workspace, threshold: float, deadline: float) -> tuple[int, float]:
    """Note the significant proposals after the devices in `paths`. Returns their end, and the best other surprise."""
    residual, left, outside = space.residual, space.left, space.outside
    paths, steering = space.paths, space.steering
    shares, end, near_miss = residual.shares[: left.length - left.used[0]], paths.found[0], 0.0
    tries = _MOST_FAILURES if len(shares) < _ROOMY else _MOST_FAILURES_WITH_ROOM
    most, typical = min(len(paths.devices), end + len(shares) - _SPARE_DIMENSIONS), 0.0
    for k in range(len(shares)):
        typical += shares[k] / len(shares)
    loss = _GRID_LOSS if steering.fractional else 0.0
    while end < most and tries and not expired(deadline):
        device, share = take_best(space.proposals.shares, paths.devices[: paths.found[0]])
        if share > 1 or surprise(shares, (share - loss * typical) / (1 - loss)) < LEAST_HOPE * threshold:
            break
        delay, offset = locate(space.grid, space.proposals.points[device])
        delay, offset = steer(steering, space.pulse, left, outside, device, delay, offset)
        first, rows = int(delay + 0.5), space.pulse.preamble_length
        if is_significant(residual, left, outside, steering.waveform, first, rows, threshold):
            paths.devices[end], paths.delays[end], paths.offsets[end] = device, delay, offset
            end += 1
        else:
            near_miss = max(near_miss, surprise(shares, outside_share(left, outside, steering.waveform)))
            tries -= 1
    return int(end), near_miss


@kernel
def _add_devices(space: Workspace, end: int) -> None:
    left, paths, waveform, earlier = space.left, space.paths, space.steering.waveform, space.left.used[0]
    for k in range(paths.found[0], end):
        device, delay, offset = paths.devices[k], paths.delays[k], paths.offsets[k]
        synthesise(space.pulse, device, delay, offset, waveform)
        kept = measure(left, waveform, left.coordinates)
        if kept > _LEAST_NEW * (kept + energy(left.coordinates[earlier : left.used[0]])):
            add_device(paths, space.residual, left, space.pulse, device, delay, offset, waveform)


@kernel
def _add_all_paths(space: Workspace, deadline: float) -> float:
    """One pass over the window's edges and each device. Returns the surprise of the clearest flaw."""
    shares, flaw = space.residual.shares[: space.left.length - space.left.used[0]], 0.0
    for owner in range(NOBODY, space.paths.found[0]):
        if not expired(deadline):
            flaw = max(flaw, add_paths(space.paths, space.residual, space.left, space.outside, shares, owner))
    return flaw


@entry_point
def search_robustly(
    workspace: Workspace, noise_power: float, threshold: float, deadline: float
) -> tuple[bool, float, int, float, float, int, float, float, float]:
    """`noise_power` is 0 if unknown, and `threshold` is the surprise that a device needs.

    Returns the fields of `Findings`.
    """
    space = by_reference(workspace)
    residual, left, outside, paths = space.residual, space.left, space.outside, space.paths
    started_at = now_in_kernel()
    unit = factor_window(space.samples, residual.samples, residual.triangle[: residual.rank])
    if math.isnan(unit):
        return False, unit, 0, 0.0, 0.0, 0, 0.0, 0.0, 0.0
    stated_noise = min(max(noise_power / unit / unit, 1e-30), 1e30) if noise_power else 0.0
    left.used[0] = 0
    clear_paths(paths)
    spectrum = whiten(residual, left, outside, stated_noise)
    deadline = leaving_time_to_conclude(started_at, deadline)
    may_narrow = residual.rank >= AMPLE_RANK and len(space.proposals.shares) > 2 * SHORTLIST
    scanned, flaw, paths_settled, noise_when_ranked = left.used[0], 0.0, True, math.inf
    near_miss = 0.0
    for _ in range(_MOST_ROUNDS):
        narrow = may_narrow and noise_when_ranked < _CLEAR_VIEW * spectrum.noise
        accepted, before = paths.devices[: paths.found[0]], left.used[0]
        if not propose(space.grid, space.proposals, outside, scanned, before, accepted, narrow, deadline):
            break
        scanned, noise_when_ranked = (0, noise_when_ranked) if narrow else (before, spectrum.noise)
        end, near_miss = _try_proposals(space, threshold, deadline)
        _add_devices(space, end)
        if left.used[0] > before:
            spectrum, paths_settled = whiten(residual, left, outside, stated_noise), False
            if residual.antennas >= left.length - left.used[0]:
                continue  # dimensions are scarcer than antennas: spend them on devices first
        while not paths_settled:
            taken = left.used[0]
            flaw = max(flaw, _add_all_paths(space, deadline))
            if left.used[0] > taken:
                spectrum = whiten(residual, left, outside, stated_noise)
            # Paths hide behind one another only while they take up most of the antennas.
            room = residual.rank >= max(AMPLE_RANK, 2 * spectrum.signals)
            paths_settled = left.used[0] == taken or room
        if left.used[0] == before:
            break
    finished, count = not expired(deadline), left.used[0]
    noise, symbols = stated_noise or spectrum.noise, space.pulse.preamble_length
    ratio, alignment = weigh_residual(residual, left, outside, symbols, noise)
    fit_gains(space.channels, paths, residual, left, space.samples.window)
    remove_leaks(space.channels, paths, space.samples.window, residual.antennas, count, spectrum.signals)
    fit_single_paths(space.channels, paths, residual, left, outside, space.steering, space.pulse)
    flaw = max(flaw, _ALIGNMENT_WEIGHT * alignment)
    return finished, unit, count, noise, ratio, spectrum.signals, spectrum.peak, flaw, threshold - near_miss
