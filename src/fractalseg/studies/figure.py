"""The figure of a study: every replicate as a point, with the means and their intervals."""

import io
import math
import re
import textwrap
from itertools import cycle
from typing import Any, Literal

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETUP

from fractalseg.arrays import Floats
from fractalseg.studies.analysis import Analysis
from fractalseg.studies.comparing import SIGNIFICANT, format_p
from fractalseg.studies.replicates import spell_times

# Okabe and Ito's colours, which stay apart for colour-blind readers, without the yellow that is
# faint on paper. Black is the control's. Each condition also has a shape, for a print in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#777777")
_MARKERS = "os^Dv<>PXp*"
_DASHES: tuple[Any, ...] = ("-", "--", ":")  # for when the colours repeat
_FONTS = ("Arial", "Liberation Sans", "DejaVu Sans", "Arial Unicode MS", "Noto Sans CJK JP")
_MORE_FONTS = ("Microsoft YaHei", "Malgun Gothic", "Hiragino Sans")  # for names in other scripts
_STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "text.parse_math": False,  # a $ in a name is a dollar
    "svg.fonttype": "none",  # text stays text, which a drawing program can edit
    "svg.hashsalt": "fractalseg",  # the same study gives the same file
}
_SIDE_BY_SIDE = 8  # with more times than this, intervals are drawn as bands
_LINES, _PANELS = 4, 6  # more conditions than lines get a panel for each time, if those are few
_COLUMN, _PAGE, _HEIGHT = 3.5, 7.2, 3.0  # inches; a journal's widths
_CONDITION, _LETTER = 0.47, 0.07  # the inches that each takes along an axis
_DPI = 300


def render_figure(analysis: Analysis) -> tuple[bytes, bytes]:
    """The figure as SVG and as PNG."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = [name for name in (*_FONTS, *_MORE_FONTS) if name in installed]
    with matplotlib.style.context(["default", {**_STYLE, "font.family": [*fonts, "sans-serif"]}]):
        figure = draw_figure(analysis)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None})
        figure.savefig(png, format="png", dpi=_DPI)
    return svg.getvalue(), png.getvalue()


def draw_figure(analysis: Analysis) -> Figure:
    figure = Figure(layout="constrained")
    styles = _choose_styles(analysis)
    if choose_layout(analysis) == "columns":
        _draw_panels(figure, analysis, styles)
    else:
        _draw_courses(figure, figure.add_subplot(), analysis, styles)
    for axes in figure.axes:
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(_wrap(analysis.quantity, 40))
    return figure


def choose_layout(analysis: Analysis) -> Literal["columns", "lines", "bands"]:
    """Lines through time are the clearest, until too many of them cross."""
    if len(analysis.times) > _SIDE_BY_SIDE:
        return "bands"
    panels = len(_list_panel_times(analysis))
    is_crowded = analysis.conditions["condition"].nunique() > _LINES and panels <= _PANELS
    return "columns" if panels <= 1 or is_crowded else "lines"


def _list_panel_times(analysis: Analysis) -> list[float]:
    """At the first time every closure is 0, which needs no panel."""
    return analysis.times[1:] if analysis.measure == "closure" else analysis.times


def find_limits(analysis: Analysis) -> tuple[float, float]:
    """Where intervals are cut. That of two replicates is so long that it would flatten the rest."""
    values = analysis.replicates["value"]
    room = 0.5 * (values.max() - values.min())
    enough = analysis.conditions[analysis.conditions["n"] > 2]
    return (
        float(np.fmin(values.min() - room, enough["low"].min())),
        float(np.fmax(values.max() + room, enough["high"].max())),
    )


def _choose_styles(analysis: Analysis) -> dict[str, dict[str, Any]]:
    colours, styles = cycle(_COLOURS), {}
    for name, marker in zip(analysis.conditions["condition"].unique(), cycle(_MARKERS)):
        colour = "black" if name == analysis.control else next(colours)
        styles[name] = {"color": colour, "marker": marker}
    return styles


def _draw_panels(figure: Figure, analysis: Analysis, styles: dict[str, dict[str, Any]]) -> None:
    """A panel for each time, with a column for each condition."""
    times, names = _list_panel_times(analysis), [_wrap(name, 24) for name in styles]
    count = max(len(times), 1)
    across = max(1, min(count, int(_PAGE / (0.3 + _CONDITION * len(names)))))
    down = math.ceil(count / across)
    across = math.ceil(count / down)
    width = max(_COLUMN, across * (0.3 + _CONDITION * len(names)) + 0.5)
    longest = max(len(line) for name in names for line in name.split("\n"))
    height = _HEIGHT if down == 1 else 0.75 * _HEIGHT
    slant: dict[str, Any] = {}
    if longest * _LETTER > (width - 0.8) / across / len(names):
        names = [_wrap(name, 48) for name in styles]  # slanted lines would run into each other
        reach = _LETTER * min(48, max(map(len, names)))
        width, height = width + 0.4 * reach, height + 0.5 * reach
        slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    figure.set_size_inches(width, down * height)
    for index in range(count):
        axes = figure.add_subplot(down, across, index + 1, sharey=next(iter(figure.axes), None))
        means, points = analysis.conditions, analysis.replicates
        if times:
            means, points = (table[table["time"] == times[index]] for table in (means, points))
            title = spell_times([times[index]], analysis.time_unit).strip().capitalize()
            axes.set_title(title, size=8, weight="bold", pad=16)
        _draw_columns(axes, means, points, styles, find_limits(analysis))
        axes.set_xticks(range(len(names)), names, **slant)
        axes.set_xlim(-0.6, len(names) - 0.4)


def _draw_columns(
    axes: Axes,
    means: pd.DataFrame,
    points: pd.DataFrame,
    styles: dict[str, dict[str, Any]],
    limits: tuple[float, float],
) -> None:
    """The replicates of each condition beside their mean and interval, and its p above them."""
    for row in means.itertuples():
        x, style = list(styles).index(row.condition), styles[row.condition]
        values = points.loc[points["condition"] == row.condition, "value"]
        _draw_points(axes, x - 0.16 + _spread(len(values), 0.26), values, style, 4)
        _draw_interval(axes, x + 0.18, row, 0.11, style["color"], limits)
        if np.isfinite(row.p):
            text = f"p = {format_p(row.p)}".replace("= <", "<")
            axes.text(x, 1.02, text, ha="center", size=6, transform=axes.get_xaxis_transform())


def _draw_interval(
    axes: Axes, x: float, row: Any, half_width: float, colour: str, limits: tuple[float, float]
) -> None:
    """A bar at the mean and a line along its interval, with an arrow at an end that is cut."""
    axes.hlines(row.mean, x - half_width, x + half_width, colour, linewidth=1.8)
    low, high = np.clip([row.low, row.high], *limits)
    axes.vlines(x, low, high, colour, linewidth=0.9)
    if row.low < limits[0]:
        axes.plot(x, limits[0], marker=CARETDOWN, markersize=4, color=colour)
    if row.high > limits[1]:
        axes.plot(x, limits[1], marker=CARETUP, markersize=4, color=colour)


def _draw_courses(
    figure: Figure, axes: Axes, analysis: Analysis, styles: dict[str, dict[str, Any]]
) -> None:
    """A line through time for each condition."""
    times, limits = analysis.times, find_limits(analysis)
    has_bands, slots = choose_layout(analysis) == "bands", pd.Series(0.0, times)
    if not has_bands:
        # The conditions stand side by side around each time, so that intervals do not overlap.
        gaps = np.diff([-np.inf, *times, np.inf])
        slots += min(0.7 / len(styles), 0.12) * np.minimum(gaps[:-1], gaps[1:])
        axes.set_xticks(times, [f"{time:.4g}" for time in times])
    handles = []
    for index, (name, style) in enumerate(styles.items()):
        shifts, colour = slots * (index - (len(styles) - 1) / 2), style["color"]
        dashes = _DASHES[index // (len(_COLOURS) + 1) % len(_DASHES)]
        handles.append(Line2D([], [], linewidth=1, linestyle=dashes, markersize=4, **style))
        means = analysis.conditions[analysis.conditions["condition"] == name]
        points = analysis.replicates[analysis.replicates["condition"] == name]
        places = means["time"] + means["time"].map(shifts)
        axes.plot(places, means["mean"], color=colour, linewidth=1, linestyle=dashes)
        if has_bands:
            ends = means["low"], means["high"]
            axes.fill_between(means["time"], *ends, color=colour, alpha=0.15, linewidth=0)
            _draw_points(axes, points["time"], points["value"], style, 2)
            continue
        for x, row in zip(places, means.itertuples(), strict=True):
            slot, values = slots[row.time], points.loc[points["time"] == row.time, "value"]
            _draw_interval(axes, x, row, 0.4 * slot, colour, limits)
            _draw_points(axes, x + _spread(len(values), slot / 2), values, style, 3.5)
            if row.p < SIGNIFICANT:
                top = np.fmax(min(row.high, limits[1]), values.max())
                axes.text(x, top, "*", color=colour, ha="center", va="baseline", size=11)
    axes.set_xlabel(analysis.time_title)
    names = [_wrap(name, 24) for name in styles]
    # Matplotlib leaves out an entry whose name starts with an underscore, so names are set later.
    legend = figure.legend(handles, ["-"] * len(names), loc="outside right upper", frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
    lines = sum(name.count("\n") + 1.3 for name in names)
    width = _PAGE if len(styles) * len(times) > 12 else 0.7 * _PAGE
    figure.set_size_inches(width, max(_HEIGHT, 0.3 + 0.14 * lines))


def _draw_points(axes: Axes, x: Any, values: pd.Series, style: dict[str, Any], size: float) -> None:
    axes.plot(x, values, linestyle="", markersize=size, markeredgewidth=0, alpha=0.7, **style)


def _spread(count: int, width: float) -> Floats:
    """Offsets that keep equal values from hiding each other."""
    return (np.arange(count) - (count - 1) / 2) * width / max(count - 1, 2)


def _wrap(text: str, width: int) -> str:
    """Lines of at most `width` letters, without the control characters that XML forbids."""
    return textwrap.fill(re.sub(r"[\x00-\x1f\x7f]", " ", text), width)
