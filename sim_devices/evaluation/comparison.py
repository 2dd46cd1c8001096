"""Score detectors of your own beside the receiver's, on the same frames."""

from collections.abc import Mapping
from dataclasses import dataclass

from receiver import Cell, InputError
from sim_devices.evaluation import report
from sim_devices.evaluation.measures import Row, summarise
from sim_devices.evaluation.rivals import DetectorFactory
from sim_devices.evaluation.trials import Point, run_trials
from sim_devices.scenario_choice import scenario_for


@dataclass(frozen=True)
class Comparison:
    """Prints as the table of `gf-sim evaluate`. `rows` has each detector's columns of that command's CSV file."""

    rows: dict[str, Row]

    def __str__(self) -> str:
        return report.measures_table(list(self.rows.values()), [])


def compare(
    detectors: Mapping[str, DetectorFactory],
    scenario: str | None = None,
    *,
    methods: tuple[str, ...] = ("bcd",),
    frames: int = 1000,
    seed: int = 0,
    redraw_every: int = 10,
    cell: Cell | None = None,
    **changes: object,
) -> Comparison:
    """Run `detectors`, by name, and the receiver's `methods`, in this process.

    A detector is a function of a `Cell`. It returns a function that takes a window (symbols, antennas) and gives
    {device: delay in symbols}, or in seconds for a PRACH cell. The other arguments are the flags of
    `gf-sim evaluate`, and `changes` are its fleet flags, such as `antennas=32`.
    """
    if clash := detectors.keys() & set(methods):
        raise InputError(f"{min(clash)!r} is one of the methods: give your detector another name")
    if frames < 1 or redraw_every < 0:
        raise InputError(
            f"frames must be 1 or more and redraw_every 0 or more, not {frames} and {redraw_every}"
        )
    setting = scenario_for(scenario, changes, cell, as_windows=True)
    points = [
        Point(
            scenario=setting,
            method=name,
            rival=detectors.get(name),
            frames=frames,
            seed=seed,
            redraw_every=redraw_every,
            cell=cell,
        )
        for name in (*methods, *detectors)
    ]
    return Comparison({point.method: summarise(point, run_trials(point, range(frames))) for point in points})
