"""Monte Carlo error rates of detectors on simulated frames.

`compare` is the public way in. `trials` runs and `scores` scores the frames of one point; `measures` makes a row
of them, and `report` and `plots` show the rows.
"""

from sim_devices.evaluation.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
