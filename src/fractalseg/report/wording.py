"""The tables as people read them, in a dock or a terminal."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.images.units import time_unit
from fractalseg.measures.hurst.corrected import WIDEST_INTERVAL
from fractalseg.measures.rates import with_report_units
from fractalseg.measures.summary import mean_over_slices

_OF_OBJECTS = {
    "area": "Area ({}²)",
    "volume": "Volume ({}³)",
    "equivalent_diameter": "Diameter ({})",
    "width": "Width ({})",
    "perimeter": "Perimeter ({})",
    "feret_max": "Feret max ({})",
    "feret_min": "Feret min ({})",
    "circularity": "Circularity",
    "orientation": "Angle (°)",
    "mean_intensity": "Intensity",
    "hurst": "Plain slope",
}
_OF_REGIONS = {
    "area_fraction": "Share of the area",
    "area": "Area ({}²)",
    "width": "Width of the band ({})",
    "perimeter": "Length of all interfaces ({})",
    "objects": "Number of objects",
    "volume_fraction": "Share of the volume",
    "volume": "Volume ({}³)",
    "mean_h": "Mean h",
    "mean_v": "Mean v",
    "hurst_corrected": "Ĥ, corrected",
    "hurst": "Ĥ, plain slope",
    "hurst_leaders": "Ĥ of the leaders",
    "mean_intensity": "Mean intensity",
    "variance": "Variance",
    "blur": "Blur (px)",
    "noise": "Noise",
    "r_squared": "R²",
}


class Figure(NamedTuple):
    """The estimate of regularity that a table leads with, and the columns that hold it."""

    title: str
    column: str
    meaning: str
    sizes: str  # the column with the sizes of the details that it describes

    def limits(self, rows: pd.DataFrame) -> Floats:
        """(estimate, low, high) for each row."""
        names = [self.column, f"{self.column}_low", f"{self.column}_high"]
        return np.asarray(rows.reindex(columns=names).to_numpy(float))

    def texts(self, rows: pd.DataFrame, digits: int = 2) -> list[str]:
        return [_with_margin(mid, low, high, digits) for mid, low, high in self.limits(rows)]

    def of_region(self, rows: pd.DataFrame) -> str:
        """One region's figure. A stack gives the mean over its frames or slices."""
        if "volume_fraction" in rows:
            return _with_margin(*mean_over_slices(self.limits(rows)))
        limits = pd.DataFrame(self.limits(rows))
        estimate = limits[0].mean()
        below, above = limits[[1, 2]].sub(limits[0], axis=0).mean()
        return _with_margin(estimate, estimate + below, estimate + above)

    def caption(self, regions: pd.DataFrame) -> str:
        sizes = regions.reindex(columns=[self.sizes])[self.sizes].dropna()
        scope = f", over details of {sizes.iloc[0]}" if len(sizes) else ""
        return f"{self.title} is {self.meaning}{scope}."


CORRECTED = Figure("Ĥ", "hurst_corrected", "regularity without blur and noise", "hurst_sizes")
MEAN_H = Figure("Mean h", "mean_h", "the mean of the regularity map", "mean_h_sizes")
_PLAIN = Figure("Ĥ", "hurst", "regularity with blur and noise left in", "hurst_sizes")


def leading_figure(regions: pd.DataFrame) -> Figure:
    """The corrected Ĥ if every region has one worth quoting, and otherwise mean h for all.

    One figure serves all rows, so that they can be compared. In a stack, a region counts as
    having an Ĥ if most of its frames do. Tables of earlier releases give what they have.
    """
    if "mean_h" not in regions:
        return CORRECTED if "hurst_corrected" in regions else _PLAIN
    rows = regions[regions["mean_h"].notna()]
    _, low, high = CORRECTED.limits(rows).T
    is_sure = (high - low <= WIDEST_INTERVAL) & rows.get("power_law", False)
    is_usual = pd.Series(is_sure, rows.index, bool).groupby(rows["label"]).mean() > 0.5
    return CORRECTED if is_usual.all() else MEAN_H


def _with_margin(estimate: float, low: float, high: float, digits: int = 2) -> str:
    """The estimate, and the distance to the further end of its interval if it has one."""
    if pd.isna(estimate):
        return "–"
    margin = max(estimate - low, high - estimate)
    return f"{estimate:.{digits}f}" + ("" if pd.isna(margin) else f" ± {margin:.{digits}f}")


def readable(regions: pd.DataFrame, figure: Figure | None = None) -> pd.DataFrame:
    """Rounded text under plain headings. A spreadsheet may have dropped columns.

    Give the whole table's `figure` when `regions` is only a part of it.
    """
    lacking = {"area_fraction", "variance", "hurst", "area"} - set(regions)
    regions = regions.assign(**dict.fromkeys(lacking, float("nan")), note=regions.get("note", ""))

    def number(name: str, style: str) -> pd.Series:
        return regions[name].map(lambda value: "–" if pd.isna(value) else format(value, style))

    columns = {"Frame": number("frame", "d")} if "frame" in regions else {}
    columns["Label"] = number("label", "d")
    if "name" in regions and regions["name"].astype(bool).any():
        columns["Name"] = regions["name"]
    figure = figure or leading_figure(regions)
    columns[f"{figure.title} (95 %)"] = pd.Series(figure.texts(regions, 3), regions.index, object)
    columns["Share"] = number("area_fraction", ".1%")
    if "calibrated_area" in regions and len(regions):
        columns[f"Area ({regions['area_unit'].iloc[0]})"] = number("calibrated_area", ".6g")
    else:
        columns["Area (px)"] = number("area", ",d")
    if "volume_fraction" in regions:
        columns["Of the volume"] = number("volume_fraction", ".1%")
    if "objects" in regions:
        columns["Objects"] = number("objects", ",d")
    columns["Plain slope"] = number("hurst", ".3f")
    columns["Variance"] = number("variance", ".4g")
    if regions["note"].astype(bool).any():
        columns["Note"] = regions["note"]
    return pd.DataFrame(columns)


def headline(regions: pd.DataFrame, label: int) -> tuple[str, str, str]:
    """A region's share, its leading figure, and remarks on that. A stack gives its means."""
    rows = regions[regions["label"] == label]
    if rows.empty:
        return "0.0%", "", ""
    figure = leading_figure(regions)
    text = figure.of_region(rows)
    share = rows["volume_fraction" if "volume_fraction" in rows else "area_fraction"].mean()
    note = rows["note"].iloc[len(rows) // 2]
    remark = figure.caption(regions) + (f" Note: {note}." if note else "")
    return f"{share:.1%}", "" if text == "–" else f"{figure.title} {text}", remark


def remarks(regions: pd.DataFrame) -> list[str]:
    """Each note once, with the labels that it is about."""
    if "note" not in regions:
        return []
    noted = regions[regions["note"].astype(bool)].groupby("note", sort=False)["label"].unique()
    return [
        f"Label{'s' * (len(labels) > 1)} {', '.join(map(str, labels))}: {note}."
        for note, labels in noted.items()
    ]


def rate_lines(rates: pd.DataFrame) -> list[str]:
    """A line for each region whose size changes by more than chance, or whose rate has a note."""
    parts: dict[str, list[str]] = {}
    notes: dict[str, dict[str, None]] = {}
    # Tables that an earlier release saved lack the `report_` columns, and some the notes.
    rates = rates if "report_rate" in rates else with_report_units(rates)
    rates = rates.assign(note=rates.get("note", ""))
    is_shown = (rates["rate_low"] * rates["rate_high"] > 0) | rates["note"].astype(bool)
    for row in rates[is_shown].itertuples():
        rate, margin = row.report_rate, row.report_high - row.report_rate
        digits = max(0, 1 - math.floor(math.log10(max(margin, abs(rate) / 1e4) or 1)))
        sign = "" if row.measure == "front speed" else "+"
        text = f"{row.measure} {rate:{sign},.{digits}f} ± {margin:,.{digits}f} {row.report_unit}"
        parts.setdefault(title := row.name or f"Label {row.label}", []).append(text)
        notes.setdefault(title, {}).update(dict.fromkeys(filter(None, row.note.split("; "))))
    return [
        f"{title}: {', '.join(own[:3])}" + (f" ({'; '.join(notes[title])})" if notes[title] else "")
        for title, own in parts.items()
    ]


def readable_objects(objects: pd.DataFrame) -> pd.DataFrame:
    """Rounded text under plain headings, in real units where they are known."""
    columns = {"Frame": objects["frame"].astype(str)} if "frame" in objects else {}
    for name, title in column_titles(objects, _OF_OBJECTS).items():
        columns[title] = objects[name].map(
            lambda v: "–" if pd.isna(v) else f"{float(f'{v:.4g}'):,.12g}"
        )
    columns["At border"] = objects["touches_border"].map({True: "yes", False: ""})
    return pd.DataFrame(columns)


def column_titles(table: pd.DataFrame, titles: dict[str, str] | None = None) -> dict[str, str]:
    """A title for each column that holds a measure, in real units where the table has them."""
    if titles is None:
        names = dict(zip(table["label"], table.get("name", table["label"]), strict=True))
        pairs = {
            f"interface_{k}": f"Interface with {name or k} ({{}})" for k, name in names.items()
        }
        titles = {**_OF_REGIONS, **pairs}
    unit = table["length_unit"].iloc[0] if "length_unit" in table else "px"
    found = {}
    for name, title in titles.items():
        column, own = (
            (f"calibrated_{name}", unit) if f"calibrated_{name}" in table else (name, "px")
        )
        if column in table and table[column].notna().any():
            found[column] = title.format(own)
    return found


def frame_positions(regions: pd.DataFrame, axes: str) -> tuple[pd.Series, str]:
    """What the rows of a stack are plotted against, and its title."""
    if "time" in regions:
        unit, seconds = time_unit(regions["time"].max() - regions["time"].min())
        return regions["time"] / seconds, f"Time ({unit})"
    if "Z" not in axes or "T" in axes:
        return regions.get("t", regions["frame"]), "Frame"
    if "depth" in regions:
        return regions["depth"], f"Depth ({regions['length_unit'].iloc[0]})"
    return regions.get("z", regions["frame"]), "Depth (slice)"
