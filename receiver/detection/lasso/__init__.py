"""The group LASSO of Liu and Liu.

`paper.py` has it as written, and `sweeps.py` the same steps compiled. `descent.py` is the solver of `bcd`.
"""
