"""The flags that tune a detector, shared by every command that runs one."""

import argparse
from typing import Any

_TUNING = {
    "rho": "first LASSO penalty, for samples scaled to unit noise (default: 2 sqrt(L M))",
    "delta": "factor by which rho grows while a device has two delays (default: 1.5)",
    "zeta": "weakest power to accept, as a fraction of the device's rx_power (default: none, or 0.1 for paper)",
    "tol": "xi: a LASSO solve stops at this relative fall a round (default: 0.01, or 1e-6 for paper)",
    "false_alarm": "greatest chance of a detection in a frame of noise alone (default: 1e-4)",
}


def add_tuning_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("detector tuning")
    for name, text in _TUNING.items():
        group.add_argument("--" + name.replace("_", "-"), type=float, metavar="X", help=text)


def tuning(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `Detector` that the user set."""
    return {name: getattr(args, name) for name in _TUNING if getattr(args, name) is not None}
