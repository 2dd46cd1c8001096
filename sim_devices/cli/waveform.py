"""`gf-sim waveform`: write the samples that a radio must play to be one device."""

import argparse
from pathlib import Path

import numpy as np

from receiver import Cell, InputError, limits
from receiver.cli.numbers import at_least
from receiver.recordings.sigmf_files import DATA, META
from receiver.tables import reading
from receiver.tables.datatypes import CF32, Datatype, datatype_named, datatype_of_suffix
from sim_devices.recording import sigmf_metadata
from sim_devices.waveform import looped_block

_SIGMF_SUFFIXES = ("", ".sigmf", META, DATA)
_OTHER_FORMATS = (
    ".npy",
    ".npz",
    ".mat",
    ".h5",
    ".hdf5",
    ".csv",
    ".txt",
    ".wav",
    ".toml",
    ".json",
    ".gz",
    ".zip",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "example: gf-sim waveform --cell cell.toml --device 7 device7.sc16"
    add = parser.add_argument
    add(
        "out",
        type=Path,
        metavar="OUT",
        help=f"NAME or NAME{META} for a SigMF pair; any other name, such as NAME.sc16 or NAME.bin, for a raw file",
    )
    add("--cell", type=Path, required=True, metavar="FILE", help="the cell file")
    add("--device", type=at_least(int, 0), required=True, metavar="N", help="the device, or PRACH preamble")
    add("--datatype", metavar="NAME", help="such as ci16_le or ci8 (default: by the name, or else cf32_le)")
    add(
        "--samples-per-symbol",
        type=at_least(int, 1, at_most=limits.MAX_SAMPLES_PER_SYMBOL),
        metavar="N",
        help="for a transmitter that runs at another rate than the receiver (default: the cell's)",
    )
    add(
        "--peak",
        type=at_least(float, 0.001, at_most=1),
        default=0.8,  # a radio's interpolation filters overshoot
        metavar="X",
        help="the largest magnitude, as a fraction of full scale (default: %(default)s)",
    )
    add("--data", action="store_true", help="fill the block after the preamble with random QPSK")
    add("--seed", type=int, default=0, help="fixes that data (default: 0)")
    add("--force", action="store_true", help="replace files that exist")


def run(args: argparse.Namespace) -> int:
    cell, datatype, (data, *meta) = Cell.load(args.cell), _datatype(args), _files(args.out)
    block = looped_block(cell, args.device, args.samples_per_symbol, args.seed if args.data else None)
    if not args.force and (taken := next(filter(Path.exists, (data, *meta)), None)):
        raise InputError(f"{taken} exists: choose another name, or pass --force")
    oversampling = args.samples_per_symbol or cell.samples_per_symbol
    pace = f"{cell.prach.delay_rate / 1e6:g} MS/s" if cell.prach else f"{oversampling} times the symbol rate"
    with reading(args.out):
        data.parent.mkdir(parents=True, exist_ok=True)
        data.write_bytes(datatype.encode(block * args.peak * datatype.full_scale))
        for path in meta:
            description = f"Device {args.device} of {cell.id}: one block, to play in a loop at {pace}"
            recording = sigmf_metadata(cell, description, datatype, channels=1)
            recording.set_data_file(data)
            recording.tofile(path, overwrite=True)
    mean_db = 10 * np.log10(np.mean(np.abs(block * args.peak) ** 2))
    print(
        f"wrote {' and '.join(map(str, (*meta, data)))}: device {args.device}, {len(block):,} samples of "
        f"{datatype.name}, peak {args.peak:g} of full scale, mean power {mean_db:.1f} dBFS\n"
        f"  play it in a loop at {pace}"
    )
    if oversampling == 1 and cell.prach is None:
        print("  these are bare symbols: for shaped pulses, give the cell rolloff and samples_per_symbol")
    return 0


def _datatype(args: argparse.Namespace) -> Datatype:
    by_name = datatype_of_suffix(args.out)
    chosen = datatype_named(args.datatype) if args.datatype else by_name or CF32
    if by_name is not None and by_name != chosen:
        raise InputError(
            f"the name {args.out.name} stands for {by_name.name}, but --datatype is {chosen.name}"
        )
    return chosen


def _files(out: Path) -> list[Path]:
    """The samples' file, and then that of any metadata."""
    if out.is_dir():
        raise InputError(f"{out} is a folder: give a name inside it, such as {out / 'device'}")
    if out.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"a waveform is SigMF or raw samples, not {out.suffix}: name it NAME{META} or NAME.cf32"
        )
    return [out.with_suffix(DATA), out.with_suffix(META)] if out.suffix.lower() in _SIGMF_SUFFIXES else [out]
