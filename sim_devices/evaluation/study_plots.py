"""The figures of the presets `flaws` and `prach`. Importing this module needs matplotlib."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sim_devices.evaluation import prach_study
from sim_devices.evaluation.measures import Row
from sim_devices.evaluation.plots import COLOURS, GREY, LINES, column, panel, rate_axis, upper_limits
from sim_devices.evaluation.presets import FLAWS
from sim_devices.evaluation.report import value_label
from sim_devices.prach import conformance, correlator

_OUTCOMES: dict[str, dict[str, Any]] = {
    "false_frames": {"label": "frames with a false device", "color": "#D55E00", "marker": "X", "zorder": 4},
    "missed_frames": {"label": "frames with a missed device", "color": "#0072B2", "marker": "o", "zorder": 3},
    "warned_frames": {
        "label": "frames that raise the warning",
        "color": "#BBBBBB",
        "marker": "",
        "zorder": 2,
        "lw": 3.5,
    },
}
_FLAW_COLUMNS = 4
_CORRELATOR_ASIDE = 0.2  # along x, or its bounds would hide the receiver's
_LEGEND: dict[str, Any] = {"loc": "outside lower center", "frameon": False, "fontsize": 9}


def flaws_figure(rows: Sequence[Row], swept: Sequence[str]) -> Figure:
    """A panel for each flaw, with its levels evenly spaced from the mildest on."""
    flaws = list(dict.fromkeys(row["flaw"] for row in rows))
    others = [name for name in ("method", *swept) if name not in ("flaw", "level")]
    settings = [", ".join(value_label(row[name]) for name in others) for row in rows]
    lines = dict(zip(dict.fromkeys(settings), cycle(LINES)))
    shape = math.ceil(len(flaws) / _FLAW_COLUMNS), min(len(flaws), _FLAW_COLUMNS)
    figure = Figure((max(3.1 * shape[1], 8), 2.5 * shape[0] + 0.9), layout="constrained")
    for index, flaw in enumerate(flaws):
        axes = panel(figure, shape[0], index, FLAWS[flaw].unit, FLAWS[flaw].title, shape[1])
        levels = list(dict.fromkeys(row["level"] for row in rows if row["flaw"] == flaw))
        axes.set_xticks(range(len(levels)), [value_label(level) for level in levels], fontsize=8)
        for setting, line in lines.items():
            own = [
                row for row, its in zip(rows, settings, strict=True) if (row["flaw"], its) == (flaw, setting)
            ]
            for count, style in _OUTCOMES.items():
                percent = 100 * column(own, count) / column(own, "frames")
                axes.plot([levels.index(row["level"]) for row in own], percent, ls=line, ms=4, **style)
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set_yticks([0, 1, 10, 100], ["0", "1%", "10%", "100%"])
        axes.set_ylim(-0.2, 140)
    handles = [Line2D([], [], ms=4, **style) for style in _OUTCOMES.values()]
    handles += [
        Line2D([], [], color="black", ls=line, lw=1, label=setting) for setting, line in lines.items()
    ]
    title = f"{rows[0]['frames']:,} frames at each point. The scenario's other flaws stay on."
    figure.legend(handles=handles, ncols=3 if shape[1] < 3 else 5, title=title, title_fontsize=9, **_LEGEND)
    return figure


def prach_figure(rows: Sequence[Row]) -> Figure:
    """Above, the first format's tests in each channel. Below, many devices at once."""
    curves = prach_study.curves(rows)
    first = next(iter(curves))
    curves = {key: curve for key, curve in curves.items() if key[:2] == first[:2]}
    channels = list(dict.fromkeys(key[2] for key in curves))
    counts = sorted({row["antennas"] for row in rows})
    looks = dict(zip(counts, zip(cycle(LINES), cycle("osD^")), strict=False))

    def draw(axes: Axes, curve: Sequence[Row], x_name: str, measure: str) -> None:
        line, marker = looks[curve[0]["antennas"]]
        style: dict[str, Any] = {"color": COLOURS.get(curve[0]["method"], GREY), "ls": line, "marker": marker}
        x, y, high = (column(curve, name) for name in (x_name, measure, f"{measure}_high"))
        aside = _CORRELATOR_ASIDE * (curve[0]["method"] == correlator.NAME)
        upper_limits(axes, x[y == 0] + aside, high[y == 0], style)
        y[y == 0] = math.nan
        axes.plot(x, y, ms=4, lw=1.3, **style)

    figure = Figure((9, 7.2), layout="constrained")
    for index, fading in enumerate(channels):
        title = f"Missed or wrong: format {first[0]}, {fading.upper()}"
        axes = panel(figure, 2, index, "SNR per subcarrier and antenna (dB)", title)
        for curve in (curve for key, curve in curves.items() if key[2] == fading):
            draw(axes, curve, "snr_db", "wrong_frame_rate")
            axes.plot(curve[0]["required_snr_db"], conformance.MOST_MISSED, "k*", ms=9, zorder=5)
        rate_axis(axes)
    crowd = [row for row in rows if row["test"] == "crowd"]
    x_label = f"devices, {crowd[0]['snr_db']:g} to {crowd[0]['snr_db'] + crowd[0]['snr_spread_db']:g} dB over the noise"
    for index, (measure, title) in enumerate(
        (("missed_rate", "Missed, per device"), ("wrong_frame_rate", "Wrong occasions"))
    ):
        axes = panel(figure, 2, 2 + index, x_label, f"{title}: {crowd[0]['fading'].upper()}")
        for key in dict.fromkeys((row["method"], row["antennas"]) for row in crowd):
            draw(axes, [row for row in crowd if (row["method"], row["antennas"]) == key], "active", measure)
        axes.set_xticks(sorted({row["active"] for row in crowd}))
        rate_axis(axes)
    names = {rows[0]["method"]: "this receiver", correlator.NAME: "plain correlator"}
    handles = [
        Line2D([], [], color=COLOURS.get(method, GREY), label=label) for method, label in names.items()
    ]
    for count, (line, marker) in looks.items():
        handles.append(Line2D([], [], color=GREY, ls=line, marker=marker, ms=4, label=f"M = {count}"))
    handles.append(Line2D([], [], color="black", marker="*", ms=9, ls="", label="required by TS 38.104"))
    handles.append(
        Line2D([], [], color=GREY, marker="o", mfc="white", ls="", label="no errors: top of the 95% interval")
    )
    title = f"{rows[0]['frames']:,} simulated occasions at each point; not a certification."
    figure.legend(handles=handles, ncols=4, title=title, title_fontsize=9, **_LEGEND)
    return figure
