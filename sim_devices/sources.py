"""Either kind of fleet as a stream, for the commands that do not care which it is."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from receiver import Cell
from receiver.array_types import ComplexArray
from sim_devices.air import Air
from sim_devices.fleet import Fleet
from sim_devices.prach.fleet import PrachFleet
from sim_devices.prach.scenario import PRACH_PARAMETERS, PrachScenario
from sim_devices.scenario import PARAMETERS, SCENARIOS, Scenario
from sim_devices.truth import true_detections, true_preambles

AnyScenario = Scenario | PrachScenario
AnyFleet = Fleet | PrachFleet
ChannelEncoder = Callable[[ComplexArray], Iterable[Any]]  # (K, M) to one value for each device

ALL_SCENARIOS: dict[str, AnyScenario] = {**SCENARIOS, "prach": PrachScenario()}
ALL_PARAMETERS = PARAMETERS | {name: p for name, p in PRACH_PARAMETERS.items() if name not in PARAMETERS}


class Piece(NamedTuple):
    """The samples of one block, and its truth on request."""

    start: int
    samples: ComplexArray
    truth: Callable[[ChannelEncoder], list[dict[str, Any]]]


def make_fleet(
    scenario: AnyScenario, seed: int, *, layout: int = 0, cell: Cell | None = None, cell_id: str = "cell-0"
) -> AnyFleet:
    if isinstance(scenario, PrachScenario):
        return PrachFleet(scenario, seed, cell=cell, cell_id=cell_id)
    return Fleet(scenario, seed, layout=layout, cell=cell, cell_id=cell_id)


def may_be_none(name: str) -> bool:
    return any(getattr(kind, name, 0) is None for kind in (Scenario, PrachScenario))


def block_samples(cell: Cell) -> int:
    return cell.block_length * cell.samples_per_symbol


def start_sample(fleet: AnyFleet) -> int:
    return fleet.scenario.start_sample if isinstance(fleet, Fleet) else 0


def timing_flags(fleet: AnyFleet) -> list[str]:
    """What a receiver must be given to find this fleet's blocks."""
    if isinstance(fleet, Fleet) and fleet.scenario.clock_ppm:
        return ["--first-block", "auto"]
    return ["--first-block", str(start_sample(fleet))] if start_sample(fleet) else []


def pieces(fleet: AnyFleet, with_data: bool = True) -> Callable[[int], Piece]:
    """From a block's number to its piece. Raw samples always come whole, since a filter reads past the window."""
    size = block_samples(fleet.cell)
    if isinstance(fleet, PrachFleet):

        def of_occasion(index: int) -> Piece:
            occasion, samples = fleet.block(index, with_data)
            return Piece(index * size, samples, lambda _: true_preambles(occasion, fleet.delay_rate))

        return of_occasion

    def of_frame(index: int) -> Piece:
        frame, samples = fleet.block(index, with_data)
        return Piece(index * size, samples, lambda encode: true_detections(frame, encode(frame.channels)))

    if not fleet.scenario.is_raw:
        return of_frame
    air = Air(fleet)

    def of_air(index: int) -> Piece:
        sent = fleet.own(fleet.burst(index)[0])
        return Piece(*air.samples(index), lambda encode: true_detections(sent, encode(sent.channels)))

    return of_air
