"""A fleet and a receiver as real processes, with the detections scored against the truth.

Start at `sim_devices/cli/demo.py`, which starts the `children` and feeds the `scoreboard`.
"""
