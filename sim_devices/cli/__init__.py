"""The `gf-sim` command. Each of `COMMANDS` is a module with `add_arguments` and `run`.

Start at `scenario_flags.py`, which turns the flags that they share into a fleet.
"""

from collections.abc import Sequence

from receiver.cli.program import run_program

COMMANDS = {
    "cell": "make a cell file",
    "run": "stream a simulated fleet, or replay a recording",
    "demo": "start a fleet and a receiver, and score the detections",
    "record": "write a SigMF recording with its cell and the truth",
    "waveform": "write the samples that a radio must play to be one device",
    "evaluate": "measure error rates by Monte Carlo",
}


def main(argv: Sequence[str] | None = None) -> int:
    description = "A simulated fleet of devices for gf-receiver."
    return run_program("gf-sim", description, __name__, COMMANDS, argv)
