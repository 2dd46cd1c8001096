"""Arrays in, result out: no sockets, files or metrics.

Start at `detector.py`, which picks a search for the cell. `combined.py` joins the likelihood search of `search/`
with the robust search of `radio/`, and `prach/` searches LTE and NR. docs/algorithm.md explains them.
"""

from receiver.detection.detector import METHODS, Detector
from receiver.detection.group_lasso import solve_group_lasso
from receiver.detection.result import Result

__all__ = ["METHODS", "Detector", "Result", "solve_group_lasso"]
