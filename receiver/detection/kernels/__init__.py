"""The glue to numba, and vector arithmetic. Nothing here knows of radios. Start at `jit.py`."""
