"""The preset `prach`: the standard's tests with their margins, and a crowd, beside a plain correlator."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from receiver import Detector, InputError
from receiver.array_types import IntArray
from sim_devices.evaluation import executors, report
from sim_devices.evaluation.intervals import proportion
from sim_devices.evaluation.measures import Row
from sim_devices.evaluation.rivals import Rival
from sim_devices.evaluation.scores import occasion_errors
from sim_devices.parameters import flag
from sim_devices.prach import conformance, correlator
from sim_devices.prach.fleet import PrachFleet
from sim_devices.prach.scenario import PrachScenario
from sim_devices.scoring import Errors

_MARGINS_DB = (-2.0, 0.0, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)  # under the required SNR
_CROWDS = (1, 2, 4, 6, 8, 12, 16)
_CROWD_ANTENNAS = (1, 4)
_SELECTING = ("prach_format", "subcarrier_spacing_hz", "fading", "antennas")
_SET_BY_THE_STUDY = ("active", "preamble", "snr_db", "snr_spread_db")
_BATCH_OCCASIONS = 250  # are sent to a worker at once
_OCCASIONS_APART = 10**9  # so that no two cases share their noise


@dataclass(frozen=True, kw_only=True)
class Case:
    """One scenario at several SNRs. Both detectors, and every SNR, see the same fading and noise."""

    test: str  # "conformance" or "crowd"
    scenario: PrachScenario
    margins_db: tuple[float, ...]  # infinity leaves the noise alone
    method: str
    tuning: dict[str, Any]
    frames: int
    seed: int
    first_index: int

    def batches(self) -> list[range]:
        indices = range(self.first_index, self.first_index + self.frames)
        return [
            indices[start : start + _BATCH_OCCASIONS] for start in range(0, self.frames, _BATCH_OCCASIONS)
        ]

    def prepare(self) -> tuple[PrachFleet, list[Detector | Rival]]:
        fleet = PrachFleet(self.scenario, self.seed)
        ours = Detector(fleet.cell, self.method, **self.tuning)
        ours.warm_up()
        plain = partial(correlator.Correlator, false_alarm=self.tuning["false_alarm"])
        return fleet, [ours, Rival(plain, fleet.cell)]


def cases(changes: dict[str, Any], method: str, tuning: dict[str, Any], frames: int, seed: int) -> list[Case]:
    """Flags that name a column of the standard's table choose its rows; others change every scenario."""
    for name in changes.keys() & _SET_BY_THE_STUDY:
        raise InputError(f"--preset prach sets {flag(name)} itself; for other values, use --scenario prach")
    selecting = {name: value for name, value in changes.items() if name in _SELECTING}
    tests: list[tuple[int, str, PrachScenario, tuple[float, ...]]] = [
        (number, "conformance", row, (*_MARGINS_DB, math.inf))
        for number, row in enumerate(conformance.ROWS)
        if selecting.items() <= vars(row).items()
    ]
    if not tests:
        chosen = " ".join(f"{flag(name)} {report.value_label(value)}" for name, value in selecting.items())
        raise InputError(f"the standard's table has no row for {chosen}")
    crowds = [
        PrachScenario(antennas=antennas, active=active)
        for antennas in ([changes["antennas"]] if "antennas" in changes else _CROWD_ANTENNAS)
        for active in _CROWDS
    ]
    first = tests[0][2]
    if first.prach_format != "0":  # the crowd uses the first row's cell
        cell_keys = ("prach_format", "subcarrier_spacing_hz", "root_sequence_index", "zero_correlation_zone")
        crowds = [replace(crowd, **{key: getattr(first, key) for key in cell_keys}) for crowd in crowds]
    tests += [(number, "crowd", crowd, (0.0,)) for number, crowd in enumerate(crowds, len(conformance.ROWS))]
    return [
        Case(
            test=test,
            scenario=replace(scenario, **changes),
            margins_db=margins_db,
            method=method,
            tuning={"false_alarm": conformance.FALSE_ALARM} | tuning,
            frames=frames,
            seed=seed,
            first_index=number * _OCCASIONS_APART,
        )
        for number, test, scenario, margins_db in tests
    ]


def _run_case(case: Case, indices: range) -> IntArray:
    """The counts of `Errors`, by occasion, detector and margin."""
    fleet, detectors = case.prepare()
    counts = np.zeros((len(indices), len(detectors), len(case.margins_db), len(Errors._fields)), np.int64)
    with threadpool_limits(1):
        for place, index in enumerate(indices):
            for step, occasion in enumerate(fleet.frames_at(index, [-margin for margin in case.margins_db])):
                for which, detector in enumerate(detectors):
                    counts[place, which, step] = occasion_errors(
                        fleet, occasion, detector.detect(occasion.window)
                    )
    return counts


def measure(
    executor: Executor, study: Sequence[Case], advance: Callable[[int], object]
) -> Iterator[list[Row]]:
    """For each case, a row for each detector and SNR."""
    for case, batches in executors.spread(executor, _run_case, study, advance):
        counts = np.concatenate(batches)
        yield [
            _row(case, method, margin_db, counts[:, which, step])
            for which, method in enumerate((case.method, correlator.NAME))
            for step, margin_db in enumerate(case.margins_db)
        ]


def _row(case: Case, method: str, margin_db: float, counts: IntArray) -> Row:
    missed, false_alarms, delay_errors, wrong = counts.T.astype(float)
    if margin_db < math.inf:
        scenario = replace(case.scenario, snr_db=case.scenario.snr_db - margin_db)
    else:  # nobody sent, so a device that was "not missed" is false too
        scenario, false_alarms = (
            replace(case.scenario, active=0),
            false_alarms + case.scenario.active - missed,
        )
        wrong, missed, delay_errors = np.sign(false_alarms), np.zeros(len(counts)), np.zeros(len(counts))
    row: Row = {"test": case.test, "method": method, "required_snr_db": None, "frames": len(counts)}
    if case.test == "conformance":
        row["required_snr_db"] = case.scenario.snr_db
    row |= {"wrong_frames": int(wrong.sum()), "active_devices": scenario.active * len(counts)}
    row |= {
        "missed": int(missed.sum()),
        "false_alarms": int(false_alarms.sum()),
        "delay_errors": int(delay_errors.sum()),
    }
    for name, estimate in (
        ("wrong_frame_rate", proportion(wrong, np.ones(len(counts)))),
        ("missed_rate", proportion(missed, np.full(len(counts), float(scenario.active)))),
    ):
        row |= {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}
    return row | {"seed": case.seed} | case.tuning | vars(scenario)


def curves(rows: Sequence[Row]) -> dict[tuple[Any, ...], list[Row]]:
    """The conformance rows with a device, by the standard's row and then the method, from high SNR to low."""
    sent = (row for row in rows if row["test"] == "conformance" and row["active"])
    return {
        key: list(group) for key, group in groupby(sent, lambda r: (*map(r.get, _SELECTING), r["method"]))
    }


def margin_db(curve: Sequence[Row]) -> float:
    """How far under the required SNR the wrong occasions reach 1%; infinite if they do not cross it here."""
    failing = [row["wrong_frame_rate"] > conformance.MOST_MISSED for row in curve]
    if failing[0] or not any(failing):
        return -math.inf if failing[0] else math.inf
    good, bad = curve[failing.index(True) - 1], curve[failing.index(True)]
    rates = [max(good["wrong_frames"], 0.5) / good["frames"], bad["wrong_frame_rate"]]  # no log of zero
    snr_db = np.interp(math.log(conformance.MOST_MISSED), np.log(rates), [good["snr_db"], bad["snr_db"]])
    return float(good["required_snr_db"] - snr_db)


def summary(rows: Sequence[Row]) -> str:
    by_test = curves(rows)
    method = rows[0]["method"]
    table: dict[str, list[str]] = {}
    for (*setting, name), curve in by_test.items():
        if name != method:
            continue
        [at] = [row for row in curve if row["snr_db"] == row["required_snr_db"]]
        for heading, text in {
            "format": at["prach_format"],
            "kHz": f"{at['subcarrier_spacing_hz'] / 1000:g}",
            "channel": at["fading"],
            "antennas": str(at["antennas"]),
            "required dB": f"{at['snr_db']:.1f}",
            "wrong there": f"{at['wrong_frames']}/{at['frames']}",
            "met": report.value_label(at["wrong_frame_rate"] <= conformance.MOST_MISSED),
            "margin dB": _margin_label(margin_db(curve)),
            "correlator's": _margin_label(margin_db(by_test[*setting, correlator.NAME])),
        }.items():
            table.setdefault(heading, []).append(text)
    lines = [report.aligned(table), ""]
    for name in (method, correlator.NAME):
        quiet = [row for row in rows if row["method"] == name and not row["active"]]
        alarms, occasions = (sum(row[count] for row in quiet) for count in ("wrong_frames", "frames"))
        lines.append(
            f"{name}: false alarms in {alarms} of {occasions} occasions of noise ({alarms / occasions:.3%})"
        )
    crowd = [row for row in rows if row["test"] == "crowd"]
    lines += ["", _crowd_table(sorted(crowd, key=lambda row: row["method"] != method)), ""]
    return "\n".join(
        [*lines, "This is a simulation of the tests of TS 38.104, section 8.4.2, not a certification."]
    )


def _margin_label(margin: float) -> str:
    if math.isinf(margin):
        return f"over {_MARGINS_DB[-1]:g}" if margin > 0 else f"under {_MARGINS_DB[0]:g}"
    return f"{margin:.1f}"


def _crowd_table(rows: Sequence[Row]) -> str:
    templates = {
        "method": "{method}",
        "antennas": "{antennas}",
        "devices": "{active}",
        "wrong occasions": "{wrong_frames}/{frames}",
        "missed": "{missed}/{active_devices}",
        "false": "{false_alarms}",
        "bad delay": "{delay_errors}",
    }
    return report.aligned(
        {heading: [text.format_map(row) for row in rows] for heading, text in templates.items()}
    )
