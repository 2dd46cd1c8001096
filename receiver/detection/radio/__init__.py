"""What real radios add to a signal: pulses, fractional delays, frequency offsets, echoes and distortion.

Start at `robust.py`, the search that withstands all of them. `fractional.py` is the likelihood search for a cell
with `rolloff`, and `evidence.py` decides between the two.
"""
