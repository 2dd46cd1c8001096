#!/usr/bin/env python3
"""A GNU Radio flowgraph that feeds `gf-receiver serve --input-format gnuradio`.

It plays a raw complex64 file, antenna index fastest. For a radio, start from gnuradio_air.py.
Run it with the Python that has GNU Radio; it does not need grantfree.
"""

import argparse
import signal
import time

from gnuradio import blocks, gr, zeromq

SINK_TIMEOUT_MS = 100
DEFAULT_HIGH_WATER_MARK = -1
SYMBOLS_PER_MESSAGE = 64
SETTLE_S = 0.5


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", help="raw complex64 samples, such as a .sigmf-data file of type cf32_le")
    parser.add_argument("--antennas", type=int, default=128, help="the cell's antennas (default: 128)")
    parser.add_argument("--symbol-rate", type=float, default=2500, help="symbols a second (default: 2500)")
    parser.add_argument("--endpoint", default="tcp://127.0.0.1:5555", help="where the sink binds")
    parser.add_argument("--push", action="store_true", help="use a PUSH sink, not a PUB sink")
    parser.add_argument("--repeat", action="store_true", help="play the file again and again")
    return parser.parse_args()


def build_flowgraph(args):
    symbol_bytes = gr.sizeof_gr_complex * args.antennas
    source = blocks.file_source(symbol_bytes, args.file, args.repeat)
    throttle = blocks.throttle(symbol_bytes, args.symbol_rate)
    # The windows of one message are searched in turn, so short messages keep the latency low.
    throttle.set_max_noutput_items(SYMBOLS_PER_MESSAGE)
    make_sink = zeromq.push_sink if args.push else zeromq.pub_sink
    pass_tags = True  # adds the index of each message's first symbol, by which the receiver sees loss
    sink = make_sink(
        gr.sizeof_gr_complex,
        args.antennas,
        args.endpoint,
        SINK_TIMEOUT_MS,
        pass_tags,
        DEFAULT_HIGH_WATER_MARK,
    )
    flowgraph = gr.top_block("grantfree example")
    flowgraph.connect(source, throttle, sink)
    return flowgraph


def main():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler would wait for the flowgraph
    flowgraph = build_flowgraph(parse_arguments())
    time.sleep(SETTLE_S)  # a PUB sink discards what it sends before the receiver has connected
    flowgraph.run()
    time.sleep(SETTLE_S)  # and what is still queued when it closes


if __name__ == "__main__":
    main()
