"""The regions table as people read it, in a dock or a terminal."""

import pandas as pd


def readable(regions: pd.DataFrame) -> pd.DataFrame:
    """Rounded text under plain headings."""

    def number(name: str, style: str) -> pd.Series:
        return regions[name].map(lambda value: "–" if pd.isna(value) else format(value, style))

    margin = (regions["hurst_high"] - regions["hurst"]).map(
        lambda half: "" if pd.isna(half) else f" ± {half:.3f}"
    )
    columns = {
        "Label": number("label", "d"),
        "Ĥ (95 %)": number("hurst", ".3f").astype(object) + margin.astype(object),
        "R²": number("r_squared", ".3f"),
        "Share": number("area_fraction", ".1%"),
    }
    if "calibrated_area" in regions and len(regions):
        columns[f"Area ({regions['area_unit'].iloc[0]})"] = number("calibrated_area", ".6g")
    else:
        columns["Area (px)"] = number("area", ",d")
    columns["Variance"] = number("variance", ".4g")
    if "name" in regions and regions["name"].astype(bool).any():
        columns = {"Label": columns["Label"], "Name": regions["name"], **columns}
    if "frame" in regions:
        columns = {"Frame": number("frame", "d"), **columns}
    if regions["note"].astype(bool).any():
        columns["Note"] = regions["note"]
    return pd.DataFrame(columns)


def hurst_hint(regions: pd.DataFrame) -> list[str]:
    """What to say when Ĥ leaves the range that users expect."""
    if not (regions["hurst"] > 1).any():
        return []
    return ["Ĥ above 1 is normal on real images: a rough surface of exponent H reads H + 1."]


def headline(regions: pd.DataFrame, label: int) -> tuple[str, str, str]:
    """A region's share, its Ĥ, and a remark on that. A stack gives the means over its frames."""
    rows = regions[regions["label"] == label]
    if rows.empty:
        return "0.0%", "", ""
    hurst, margin = rows["hurst"].mean(), (rows["hurst_high"] - rows["hurst"]).mean()
    text = "" if pd.isna(hurst) else f"Ĥ {hurst:.2f} ± {margin:.2f}"
    return f"{rows['area_fraction'].mean():.1%}", text, rows["note"].iloc[0]
