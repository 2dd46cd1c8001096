"""LTE and NR random access: a sparse joint fit with one group of taps for each preamble.

Start at `search.py`. `band.py` turns a window into subcarriers, on which all the rest works. docs/prach.md
explains the method. Here a *lag* is a place in a root's correlation, in elements of the sequence, and an
*offset* is a frequency offset in subcarriers.
"""

from receiver.detection.prach.occasion import PrachSearch

__all__ = ["PrachSearch"]
