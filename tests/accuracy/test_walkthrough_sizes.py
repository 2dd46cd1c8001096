"""The table of preamble lengths in docs/walkthrough.md. Run as a program, it measures the table anew."""

import re
from pathlib import Path

import pytest

from receiver import Detector
from tests.support.rig import make_fleet

LENGTHS = (24, 32, 48, 64, 96, 128)
ACTIVE = (1, 3, 6, 10)
SHAPES = ((2, 5), (4, 5), (8, 5), (32, 5), (4, 20))  # M and max_delay
FRAMES = 50  # for each seed
CHOOSING_SEEDS, CHECKING_SEEDS = range(4), range(100, 104)
CHOSEN_WRONG, CHECKED_WRONG = 0.01, 0.03


def holds(active, antennas, max_delay, length, seeds, share):
    wrong = 0
    for seed in seeds:
        shape = {"active": active, "antennas": antennas, "max_delay": max_delay, "preamble_length": length}
        fleet = make_fleet(seed, "small-array", **shape)
        detector = Detector(fleet.cell)
        for frame in map(fleet.frame, range(FRAMES)):
            wrong += detector.detect(frame.window).devices.tolist() != frame.devices.tolist()
            if wrong > share * FRAMES * len(seeds):
                return False
    return True


def documented():
    page = (Path(__file__).parents[2] / "docs" / "walkthrough.md").read_text()
    rows = [re.search(rf"^\| {active} \|(.*)\|$", page, re.MULTILINE)[1].split("|") for active in ACTIVE]
    return [
        (active, *shape, int(length))
        for active, row in zip(ACTIVE, rows, strict=True)
        for shape, length in zip(SHAPES, row, strict=True)
        if length.strip().isdigit()
    ]


@pytest.mark.timeout(1800)
def test_each_length_holds_on_other_seeds():
    assert len(entries := documented()) > len(ACTIVE)
    assert [entry for entry in entries if not holds(*entry, CHECKING_SEEDS, CHECKED_WRONG)] == []


if __name__ == "__main__":
    for active in ACTIVE:
        shortest = (
            next((n for n in LENGTHS if holds(active, *shape, n, CHOOSING_SEEDS, CHOSEN_WRONG)), "more")
            for shape in SHAPES
        )
        print(f"| {active} | {' | '.join(map(str, shortest))} |", flush=True)
