"""Run libFuzzer, through atheris, on one parser after another."""

import argparse
import logging
import subprocess
import sys
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(
    include=["receiver.tables", "receiver.stream", "receiver.cell", "receiver.recordings"]
):
    import receiver.recordings.sigmf_recording  # noqa: F401  (otherwise imported on first use, uninstrumented)
    from fuzz.targets import TARGETS

RESULTS = Path("results/fuzz")
# An input of this size that needs more than these bounds is a fault.
MAX_INPUT_BYTES = 4096
MAX_INPUT_S = 10
MAX_MEMORY_MB = 1024


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument(
        "targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)} (default: all)"
    )
    parser.add_argument("--seconds", type=int, default=180, help="for each target (default: %(default)s)")
    parser.add_argument("--input", type=Path, metavar="FILE", help="run one target on a saved input only")
    args = parser.parse_args()
    if unknown := set(args.targets) - TARGETS.keys():
        parser.error(f"no target is named {min(unknown)}")
    if len(args.targets) == 1:
        fuzz(args.targets[0], args.seconds, args.input)
    if args.input:
        parser.error("--input needs one target")
    # libFuzzer ends its process, so each target gets its own.
    failed = [
        name
        for name in args.targets or TARGETS
        if subprocess.run([sys.executable, "-m", "fuzz", name, f"--seconds={args.seconds}"]).returncode
    ]
    print(f"faults in {', '.join(failed)}: the inputs are in {RESULTS}" if failed else "no faults found")
    return bool(failed)


def fuzz(name: str, seconds: int, saved_input: Path | None) -> None:
    """The corpus is kept, so a later run goes on from there."""
    target, corpus, files = TARGETS[name], RESULTS / name / "corpus", RESULTS / name / "files"
    for folder in (corpus, files):
        folder.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(target.seeds):
        (corpus / f"seed-{index}").write_bytes(seed)
    words = corpus.with_name("words.dict")
    words.write_text("".join('"' + word.replace('"', '\\"') + '"\n' for word in ["0", *target.words.split()]))
    flags = {
        "max_total_time": seconds,
        "max_len": MAX_INPUT_BYTES,
        "timeout": MAX_INPUT_S,
        "rss_limit_mb": MAX_MEMORY_MB,
        "dict": words,
        "artifact_prefix": f"{corpus.parent}/",
        "print_final_stats": 1,
        "verbosity": 0,
    }
    print(f"fuzzing {name}", flush=True)
    logging.disable(logging.WARNING)
    warnings.simplefilter("error", RuntimeWarning)  # numpy's must not reach a user
    arguments = [
        sys.argv[0],
        *(f"-{flag}={value}" for flag, value in flags.items()),
        str(saved_input or corpus),
    ]
    atheris.Setup(arguments, lambda data: target.feed(data, files))
    atheris.Fuzz()


sys.exit(main())
