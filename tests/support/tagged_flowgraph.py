"""For GNU Radio's Python: plays a file with every kind of tag, once it is sent SIGUSR1.

Two more arguments are the item before which samples were lost and their number, tagged as UHD does it.
"""

import signal
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

path, antennas, endpoint, key, pass_tags, *overflow = sys.argv[1:]
values = [
    *map(pmt.to_pmt, [True, False, None, "text", 5, 2**40, 0.5, 1j, {"a": 1, "b": [2, "c"]}]),
    pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)),
    pmt.make_vector(2, pmt.PMT_T),
    pmt.cons(pmt.PMT_T, pmt.from_float(1.0)),
    *(
        getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3])
        for kind in ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64")
    ),
]
tags = [
    gr.python_to_tag({"offset": 7 * index, "key": pmt.intern("tag"), "value": value, "srcid": pmt.PMT_F})
    for index, value in enumerate(values)
]
if overflow:
    rate, (item, lost) = 1e6, map(int, overflow)
    for offset, sample in ((0, 0), (item, item + lost)):
        stamp = pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(0.25 + sample / rate))
        for name, value in (("rx_time", stamp), ("rx_rate", pmt.from_double(rate))):
            fields = {"offset": offset, "key": pmt.intern(name), "value": value, "srcid": pmt.intern("usrp")}
            tags.append(gr.python_to_tag(fields))
source = blocks.vector_source_c(np.fromfile(path, np.complex64).tolist(), False, int(antennas), tags)
sink = zeromq.pub_sink(gr.sizeof_gr_complex, int(antennas), endpoint, 100, pass_tags == "True", -1, key)
flowgraph = gr.top_block()
flowgraph.connect(source, sink)
signal.signal(signal.SIGUSR1, lambda *_: flowgraph.start())
print("waiting for SIGUSR1", file=sys.stderr, flush=True)
for _ in range(1200):
    time.sleep(0.05)
