"""The flags that describe a fleet, shared by every command that simulates one."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from receiver import Cell, InputError
from sim_devices.fleet import Fleet
from sim_devices.scenario import PARAMETERS, SCENARIOS, Scenario, flag, with_changes

_GEOMETRY = ("min_distance_m", "radius_m", "tx_power_dbm", "path_loss_1km_db", "path_loss_slope_db", "snr_db")


def add_scenario_flags(parser: argparse.ArgumentParser, *, cell_file: bool = True) -> None:
    """Add --scenario, --seed and a flag for each parameter; with `cell_file`, --cell too."""
    group = parser.add_argument_group("fleet", "Flags change the named scenario. In brackets: reference.")
    group.add_argument("--scenario", choices=SCENARIOS, help="where to start from (default: reference)")
    group.add_argument("--seed", type=int, default=0, help="fixes every random draw (default: 0)")
    if cell_file:
        group.add_argument("--cell", type=Path, metavar="FILE", help="simulate the devices of this cell file")
    else:
        parser.set_defaults(cell=None)
    for name, parameter in PARAMETERS.items():
        default = getattr(Scenario, name)
        if parameter.kind is bool:
            group.add_argument(
                flag(name),
                action=argparse.BooleanOptionalAction,
                help=f"{parameter.help} [{'yes' if default else 'no'}]",
            )
        else:
            group.add_argument(
                flag(name),
                type=parameter.kind,
                choices=parameter.choices or None,
                metavar={int: "N", float: "X"}.get(parameter.kind),
                help=parameter.help + ("" if default is None else f" [{default}]"),
            )


def scenario_changes(args: argparse.Namespace) -> dict[str, Any]:
    """The parameters that the user set."""
    changes = {name: getattr(args, name) for name in PARAMETERS if getattr(args, name) is not None}
    if "active" in changes and "activity" in changes:
        raise InputError("give --active (a fixed count) or --activity (a probability), not both")
    return changes


def scenario_arguments(args: argparse.Namespace) -> list[str]:
    """The flags that give another process the same fleet."""
    chosen = {"scenario": args.scenario, "seed": args.seed, "cell": args.cell} | scenario_changes(args)
    return [
        flag(name if value else f"no_{name}") if isinstance(value, bool) else f"{flag(name)}={value}"
        for name, value in chosen.items()
        if value is not None
    ]


def scenario_for(name: str | None, changes: dict[str, Any], cell: Cell | None) -> Scenario:
    """The named scenario, then what `cell` says, then `changes`."""
    scenario = SCENARIOS[name or "reference"]
    if cell is None:
        return with_changes(scenario, changes)
    shape: dict[str, Any] = {
        "devices": cell.device_count,
        "preamble_length": cell.preamble_length,
        "max_delay": cell.max_delay,
        "antennas": cell.antennas,
        "block_length": cell.block_length,
        "samples_per_symbol": cell.samples_per_symbol,
    }
    _refuse_what_the_cell_settles(changes, cell, shape)
    told: dict[str, Any] = {"active": min(scenario.active, cell.device_count)}
    if cell.activity is not None:
        told["active"] = max(round(cell.activity * cell.device_count), 1)
    if cell.rolloff is not None:
        told |= {"rolloff": cell.rolloff, "max_freq_offset": cell.max_freq_offset or 0.0}
    return with_changes(replace(scenario, **told | shape), changes)


def _refuse_what_the_cell_settles(changes: dict[str, Any], cell: Cell, shape: dict[str, int]) -> None:
    settled = ["preamble_kind", "max_echo", *(name for name in PARAMETERS if name.startswith("tell_"))]
    if cell.noise_power is not None:
        settled += ["noise_density_dbm_hz", "bandwidth_hz", *(_GEOMETRY if cell.rx_power is not None else ())]
    for name, value in changes.items():
        if name in settled or shape.get(name, value) != value:
            raise InputError(f"{flag(name)} cannot be changed together with --cell: the cell file settles it")


def fleet_from_args(args: argparse.Namespace, cell_id: str = "cell-0") -> Fleet:
    cell = None if args.cell is None else Cell.load(args.cell)
    scenario = scenario_for(args.scenario, scenario_changes(args), cell)
    return Fleet(scenario, args.seed, cell=cell, cell_id=cell_id)
