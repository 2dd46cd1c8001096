"""The flags that say where the blocks of a stream or file are, and how its samples are stored."""

import argparse

from receiver.cli.numbers import above
from receiver.frontend.options import AUTO, FirstBlock, StreamOptions


def add_timing_flags(group: argparse._ActionsContainer) -> None:
    """For files and streams alike."""
    group.add_argument(
        "--first-block",
        type=_first_block,
        default=0,
        metavar="INDEX",
        help="the sample at which frame 0 starts, or auto to find that from the signal (default: 0)",
    )
    group.add_argument(
        "--antenna-lags",
        type=_lags,
        default=(),
        metavar="A,B,...",
        help="by how many samples each antenna is late, as `gf-receiver inspect` measures it",
    )


def add_stream_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("raw samples")
    add_timing_flags(group)
    group.add_argument(
        "--datatype", metavar="NAME", help="the samples' type, such as ci16_le or cu8 (default: cf32_le)"
    )
    group.add_argument("--conjugate", action="store_true", help="undo a swapped I and Q")
    group.add_argument(
        "--sample-rate",
        type=above(float, 0),
        metavar="HZ",
        help="for reading a GNU Radio stream's rx_time tags (default: from its rx_rate tags)",
    )


def stream_options(args: argparse.Namespace) -> StreamOptions:
    return StreamOptions(
        first_block=args.first_block,
        datatype=args.datatype,
        conjugate=args.conjugate,
        antenna_lags=args.antenna_lags,
        sample_rate=args.sample_rate,
    )


def _first_block(text: str) -> FirstBlock:
    try:
        return AUTO if text.strip().lower() == AUTO else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a sample's index or auto, not {text!r}") from None


def _lags(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(lag) for lag in text.replace(",", " ").split())
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected whole numbers such as 0,0,1,0, not {text!r}") from None
