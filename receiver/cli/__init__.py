"""The `gf-receiver` command: flags, exit codes and output.

Each of `COMMANDS` is a module with `add_arguments` and `run`. Start at `program.py`, which runs them.
"""

import sys
from collections.abc import Sequence

from receiver.cli.program import run_program
from receiver.service.signals import Signals

COMMANDS = {
    "serve": "detect devices in a live sample stream and publish them",
    "watch": "subscribe to a receiver and show its detections",
    "detect": "detect devices in a recording, one JSON line a frame",
    "inspect": "show what is in a recording, and what is wrong with it",
    "keygen": "make a CURVE key pair",
}


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None and sys.argv[1:2] == ["serve"]:
        Signals()  # exit with 0 on SIGTERM during the slow imports too
    description = "A base-station receiver for grant-free massive IoT."
    return run_program("gf-receiver", description, __name__, COMMANDS, argv)
