"""The tables as people read them, in a dock or a terminal."""

import math

import pandas as pd

from fractalseg.images.units import time_unit
from fractalseg.measures.rates import with_report_units

NO_LAW_MARK = "≈"  # before an Ĥ that no power law backs
_OF_OBJECTS = {
    "area": "Area ({}²)",
    "volume": "Volume ({}³)",
    "equivalent_diameter": "Diameter ({})",
    "width": "Width ({})",
    "perimeter": "Perimeter ({})",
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
    "hurst_corrected": "Ĥ, corrected",
    "hurst": "Ĥ, plain slope",
    "hurst_leaders": "Ĥ of the leaders",
    "variance": "Variance",
    "blur": "Blur (px)",
    "noise": "Noise",
    "r_squared": "R²",
}


def trusted_hurst(regions: pd.DataFrame) -> pd.DataFrame:
    """For each row the best `hurst`, and its `margin`, which is NaN where no power law backs it.

    It is the corrected Ĥ, as in summary.csv. The plain slope serves only where that is missing, as
    in tables of format 1.
    """
    if "power_law" not in regions:
        return regions[["hurst"]].assign(margin=regions["hurst_high"] - regions["hurst"])
    corrected = regions["hurst_corrected"]
    ends = regions[["hurst_corrected_low", "hurst_corrected_high"]]
    margin = ends.sub(corrected, axis=0).abs().max(axis=1).where(regions["power_law"].astype(bool))
    return pd.DataFrame({"hurst": corrected.fillna(regions["hurst"]), "margin": margin})


def hurst_text(hurst: float, margin: float, digits: int = 2) -> str:
    if pd.isna(hurst):
        return "–"
    if pd.isna(margin):
        return f"{NO_LAW_MARK}{hurst:.2f}"
    return f"{hurst:.{digits}f} ± {margin:.{digits}f}"


def readable(regions: pd.DataFrame) -> pd.DataFrame:
    """Rounded text under plain headings. A spreadsheet may have dropped columns."""
    lacking = {"area_fraction", "variance", "hurst", "hurst_high", "area"} - set(regions)
    regions = regions.assign(**dict.fromkeys(lacking, float("nan")), note=regions.get("note", ""))

    def number(name: str, style: str) -> pd.Series:
        return regions[name].map(lambda value: "–" if pd.isna(value) else format(value, style))

    columns = {"Frame": number("frame", "d")} if "frame" in regions else {}
    columns["Label"] = number("label", "d")
    if "name" in regions and regions["name"].astype(bool).any():
        columns["Name"] = regions["name"]
    hursts = [hurst_text(h, margin, 3) for h, margin in trusted_hurst(regions).to_numpy(float)]
    columns["Ĥ (95 %)"] = pd.Series(hursts, regions.index, object)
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
    """A region's share, its Ĥ, and a remark on that. A stack gives the means over its frames."""
    rows = regions[regions["label"] == label]
    if rows.empty:
        return "0.0%", "", ""
    trusted = trusted_hurst(rows).dropna(subset="hurst")
    if trusted["margin"].notna().mean() >= 0.5:
        hurst, margin = trusted.dropna().mean()
    else:
        hurst, margin = trusted["hurst"].mean(), float("nan")
    text = "" if pd.isna(hurst) else f"Ĥ {hurst_text(hurst, margin)}"
    share = rows["volume_fraction" if "volume_fraction" in rows else "area_fraction"].mean()
    return f"{share:.1%}", text, rows["note"].iloc[len(rows) // 2]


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
    """A line for each region whose size changes by more than chance."""
    lines: dict[str, list[str]] = {}
    # Tables that an earlier release saved lack the `report_` columns.
    rates = rates if "report_rate" in rates else with_report_units(rates)
    for row in rates[rates["rate_low"] * rates["rate_high"] > 0].itertuples():
        rate, margin = row.report_rate, row.report_high - row.report_rate
        digits = max(0, 1 - math.floor(math.log10(max(margin, abs(rate) / 1e4))))
        sign = "" if row.measure == "front speed" else "+"
        text = f"{row.measure} {rate:{sign},.{digits}f} ± {margin:,.{digits}f} {row.report_unit}"
        if row.measure == "front speed" and (note := getattr(row, "note", "")):
            text += f" ({note})"
        lines.setdefault(row.name or f"Label {row.label}", []).append(text)
    return [f"{title}: {', '.join(parts[:3])}" for title, parts in lines.items()]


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
