"""Ctrl-C during a compiled search is an exception, never a crash, and the detector works on after it."""

import subprocess
import sys

SCRIPT = """
import signal
from receiver import Detector
from sim_devices.scenario_choice import scenario_for
from sim_devices.sources import make_fleet

def interrupt_often(search):
    expected = search()
    for step in range(40):
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-4 + step * 5e-5)
            while True:
                search()
        except KeyboardInterrupt:
            pass
    print((search() == expected).all())

signal.signal(signal.SIGALRM, signal.default_int_handler)
METHODS = {"testbed": "bcd", "radio": "bcd", "prach": "bcd", "short": "bcd", "reference": "paper"}
for scenario, method in METHODS.items():
    fleet = make_fleet(scenario_for(scenario, {}, None), 0)
    detector, window = Detector(fleet.cell, method), fleet.frame(0).window
    interrupt_often(lambda: detector.detect(window).channels)
"""


def test_no_search_crashes_or_is_left_changed():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (run.returncode, run.stdout.split()) == (0, ["True"] * 5), run.stderr
