"""The short table for a report: a few columns, and a row for every region."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.measures.hurst.slope import FILTER_ERROR

_HURST = ["hurst_corrected", "hurst_corrected_low", "hurst_corrected_high"]
_MEAN_H = ["mean_h", "mean_h_low", "mean_h_high"]
_CHECKED = ["checked_fraction", "checked_low", "checked_high"]
_SAME = 1e-9  # slices whose estimates differ by less are copies of each other
# A folder's images may be of different kinds, so its summary is sorted into this order too.
COLUMNS = [
    *("image", "frame", "time", "label", "name", "fraction", *_CHECKED),
    *("area", "area_unit", "volume", "volume_unit", "objects", *_HURST, "note", "warning"),
    *(*_MEAN_H, "mean_v", "review", "review_reason"),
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
    needed = ["objects", "note", *_HURST, *_MEAN_H, "mean_v"]
    rows = regions.reindex(columns=regions.columns.union(needed, sort=False))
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
    """Each slice repeats the sizes of its volume. Ĥ, h and v are means over its slices."""
    places = [letter for letter in axes[:-2].lower() if letter != "z"]
    rows = rows.assign(
        frame=rows.groupby(places).ngroup() if places else 0,
        note=rows["note"].where(rows["area_fraction"] > 0),
    )
    regions = rows.groupby(["frame", "label"])
    volumes = regions.first().assign(
        mean_v=regions["mean_v"].mean(), note=regions["note"].agg(_commonest)
    )
    for names in (_HURST, _MEAN_H):
        means = [mean_over_slices(part[names].to_numpy(float)) for _, part in regions]
        volumes[names] = np.reshape(means, (-1, 3))
    return volumes.reset_index().drop(columns=[] if places else "frame")


def mean_over_slices(slices: Floats) -> tuple[float, float, float]:
    """The mean of an estimate and its 95 % limits, from the rows (estimate, low, high) of slices.

    Neighbouring slices often show the same things. So the interval narrows only with the number
    of independent slices, which is judged from the correlation between neighbours.
    """
    known = slices[np.isfinite(slices[:, 0])]
    if not len(known):
        return np.nan, np.nan, np.nan
    count, mean = len(known), float(known[:, 0].mean())
    deviations = known[:, 0] - mean
    reaches = np.abs(known[:, 1:] - known[:, :1])
    reaches = reaches[np.isfinite(reaches).all(axis=1)]
    if not len(reaches):
        return mean, np.nan, np.nan
    reach = np.median(reaches, axis=0)
    if count > 2 and deviations.std() > _SAME:
        correlation = deviations[1:] @ deviations[:-1] / (deviations @ deviations)
        correlation = np.clip(correlation + (1 + 3 * correlation) / count, 0, 1)  # less its bias
        independent = max(1.0, float(count * (1 - correlation) / (1 + correlation)))
        spread = np.maximum(reach, 1.96 * deviations.std(ddof=1))
        reach = np.maximum(spread / np.sqrt(independent), np.minimum(reach, FILTER_ERROR / 2))
    return mean, mean - float(reach[0]), mean + float(reach[1])


def _commonest(notes: pd.Series) -> str:
    return str(next(iter(notes.mode()), "absent"))


def _with_absent_labels(rows: pd.DataFrame, labels: Collection[int], size: str) -> pd.DataFrame:
    shared = rows.filter(["frame", "time", f"{size}_unit"]).drop_duplicates()
    absent = shared.merge(pd.DataFrame({"label": list(labels)}), how="cross")
    absent = absent.assign(**{size: 0}, fraction=0.0, objects=0, note="absent")
    keys = list(rows.filter(["frame", "label"]))
    return pd.concat([rows, absent]).drop_duplicates(keys).sort_values(keys, ignore_index=True)
