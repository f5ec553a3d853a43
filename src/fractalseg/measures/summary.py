"""The short table for a report: a few columns, and a row for every region."""

from collections.abc import Collection, Mapping

import pandas as pd

_HURST = ["hurst_corrected", "hurst_corrected_low", "hurst_corrected_high"]
_CHECKED = ["checked_fraction", "checked_low", "checked_high"]
# A folder's images may be of different kinds, so its summary is sorted into this order too.
COLUMNS = [
    *("image", "frame", "time", "label", "name", "fraction", *_CHECKED),
    *("area", "area_unit", "volume", "volume_unit", "objects", *_HURST, "note", "warning"),
    *("review", "review_reason"),
]


def summary(
    regions: pd.DataFrame,
    axes: str,
    labels: Collection[int],
    names: Mapping[int, str],
    checked: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each label in each plane, or in each volume if the planes are slices.

    Args:
        regions: A result's table. Columns that format 1 lacks stay empty.
        axes: The result's axes, such as "TYX".
        labels: The labels of the result's model. One that the image lacks gets a size of 0.
        names: The names of those labels.
        checked: The checked fractions, if any. They belong to the whole result, so they are left
            out where it has several rows for a label.
    """
    size = "volume" if "volume" in regions else "area"
    rows = _in_report_units(regions, size)
    if size == "volume":
        rows = _one_row_a_volume(rows, axes)
    rows = _with_absent_labels(rows, labels, size)
    rows["name"] = rows["label"].map(lambda label: names.get(label, ""))
    if checked is not None and rows["label"].is_unique:
        rows = rows.join(checked.set_index("label").reindex(columns=_CHECKED), on="label")
    return rows.filter(COLUMNS)


def _in_report_units(regions: pd.DataFrame, size: str) -> pd.DataFrame:
    """The rows with one fraction and one size, which is calibrated if the pixel size is known."""
    rows = regions.reindex(columns=regions.columns.union(["objects", "note", *_HURST], sort=False))
    rows["fraction"] = regions.get(f"{size}_fraction")
    is_calibrated = f"calibrated_{size}" in regions
    if size == "area":
        rows["area_unit"] = regions.get("area_unit") if is_calibrated else "px²"
    else:
        rows = rows.drop(columns=["area", "area_unit"], errors="ignore")
        rows["volume_unit"] = regions["length_unit"] + "³" if is_calibrated else "voxels"
    rows[size] = regions.get(f"calibrated_{size}", regions.get(size))
    return rows


def _one_row_a_volume(rows: pd.DataFrame, axes: str) -> pd.DataFrame:
    """Each slice repeats the sizes of its volume. Ĥ and its limits are means over slices."""
    places = [letter for letter in axes[:-2].lower() if letter != "z"]
    rows = rows.assign(
        frame=rows.groupby(places).ngroup() if places else 0,
        note=rows["note"].where(rows["area_fraction"] > 0),
    )
    regions = rows.groupby(["frame", "label"])
    volumes = regions.first().assign(**regions[_HURST].mean(), note=regions["note"].agg(_commonest))
    return volumes.reset_index().drop(columns=[] if places else "frame")


def _commonest(notes: pd.Series) -> str:
    return str(next(iter(notes.mode()), "absent"))


def _with_absent_labels(rows: pd.DataFrame, labels: Collection[int], size: str) -> pd.DataFrame:
    shared = rows.filter(["frame", "time", f"{size}_unit"]).drop_duplicates()
    absent = shared.merge(pd.DataFrame({"label": list(labels)}), how="cross")
    absent = absent.assign(**{size: 0}, fraction=0.0, objects=0, note="absent")
    keys = list(rows.filter(["frame", "label"]))
    return pd.concat([rows, absent]).drop_duplicates(keys).sort_values(keys, ignore_index=True)
