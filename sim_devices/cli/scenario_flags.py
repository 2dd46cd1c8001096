"""The flags that describe a fleet, shared by every command that simulates one."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from receiver import Cell, InputError
from sim_devices.parameters import Parameter, flag
from sim_devices.prach.scenario import PRACH_PARAMETERS, PrachScenario
from sim_devices.scenario import PARAMETERS, Scenario
from sim_devices.scenario_choice import scenario_for
from sim_devices.sources import ALL_PARAMETERS, ALL_SCENARIOS, AnyFleet, make_fleet, may_be_none

_OFF = "none"  # a flag's value that switches a parameter off; a flag that was not given is None


def add_scenario_flags(parser: argparse.ArgumentParser, *, cell_file: bool = True) -> None:
    """Add --scenario, --seed and a flag for each parameter; with `cell_file`, --cell too."""
    group = parser.add_argument_group(
        "fleet", f"Flags change the named scenario, and `{_OFF}` switches one off. In brackets: reference."
    )
    group.add_argument("--scenario", choices=ALL_SCENARIOS, help="where to start from (default: reference)")
    group.add_argument("--seed", type=int, default=0, help="fixes every random draw (default: 0)")
    if cell_file:
        group.add_argument("--cell", type=Path, metavar="FILE", help="simulate the devices of this cell file")
    else:
        parser.set_defaults(cell=None)
    shared = ", ".join(flag(name) for name in PRACH_PARAMETERS if name in PARAMETERS)
    prach = parser.add_argument_group(
        "LTE and NR random access", f"For --scenario prach or a [prach] cell, together with {shared}."
    )
    for name, parameter in ALL_PARAMETERS.items():
        add, kind = (
            (group.add_argument, Scenario) if name in PARAMETERS else (prach.add_argument, PrachScenario)
        )
        default = getattr(kind, name)
        if parameter.kind is bool:
            text = f"{parameter.help} [{'yes' if default else 'no'}]"
            add(flag(name), action=argparse.BooleanOptionalAction, help=text)
        else:
            add(
                flag(name),
                type=_reader(name, parameter),
                choices=(*parameter.choices, *[_OFF] * may_be_none(name)) if parameter.choices else None,
                metavar={int: "N", float: "X"}.get(parameter.kind),
                help=parameter.help + ("" if default is None else f" [{default}]"),
            )


def _reader(name: str, parameter: Parameter) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        return _OFF if may_be_none(name) and text.lower() == _OFF else parameter.read(text)

    read.__name__ = parameter.kind.__name__  # argparse's message names it
    return read


def scenario_changes(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that the user set."""
    given = {name: value for name in ALL_PARAMETERS if (value := getattr(args, name, None)) is not None}
    changes = {name: None if value == _OFF else value for name, value in given.items()}
    if "active" in changes and changes.get("activity") is not None:
        raise InputError("give --active (a fixed count) or --activity (a probability), not both")
    return changes


def scenario_arguments(args: argparse.Namespace) -> list[str]:
    """The flags that give another process the same fleet."""
    chosen = {name: getattr(args, name) for name in ("scenario", "seed", "cell", *ALL_PARAMETERS)}
    return [
        flag(name if value else f"no_{name}") if isinstance(value, bool) else f"{flag(name)}={value}"
        for name, value in chosen.items()
        if value is not None
    ]


def fleet_from_args(args: argparse.Namespace, cell_id: str = "cell-0") -> AnyFleet:
    cell = None if args.cell is None else Cell.load(args.cell)
    scenario = scenario_for(args.scenario, scenario_changes(args), cell)
    return make_fleet(scenario, args.seed, cell=cell, cell_id=cell_id)
