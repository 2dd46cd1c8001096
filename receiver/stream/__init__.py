"""Bytes in, windows out; and results out as bytes.

Start at `wire.py` for the messages, then `assembly.py`, which cuts chunks of samples into windows. `links/` reads
from a sender, `gnuradio.py` parses GNU Radio's sinks, `packing.py` writes the detections, and `outlet/` sends them.
"""
