"""The distribution of the objects' sizes.

Only whole objects are counted. The border cuts large objects more often than small ones, so the
distribution is too fine when many are cut. The table gives their number for the user to judge.
"""

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats
from fractalseg.errors import InputError

_STATISTICS = ["d10", "d50", "d90", "sauter_mean"]
_NEEDED = {"label", "equivalent_diameter", "touches_border"}


def size_distribution(objects: pd.DataFrame) -> pd.DataFrame:
    """Summarise the equivalent diameters of the objects of each label, over all frames.

    Parameters
    ----------
    objects : pandas.DataFrame
        `Result.objects`, or what `measure_objects` returned.

    Returns
    -------
    pandas.DataFrame
        A row for each `label`. `d10`, `d50` and `d90` are the diameters that 10, 50 and 90 % of
        the objects lie under, by number, and `sauter_mean` is Σd³/Σd². They are in `unit`, and
        describe the `count` whole objects. The `cut` objects touch the border, and are left out.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> sizes = fs.size_distribution(fs.measure_objects(image, truth))
    >>> sizes[["count", "cut"]].values.tolist()
    [[0, 1], [1, 0]]
    """
    if not isinstance(objects, pd.DataFrame) or not set(objects.columns) >= _NEEDED:
        raise InputError(
            "The size distribution needs an objects table. Give the `objects` of a result, or "
            "what measure_objects returned."
        )
    rows = []
    for label, own in objects.groupby("label"):
        diameters, unit = whole_diameters(own)
        statistics = [np.nan] * len(_STATISTICS)
        if len(diameters):
            sauter = float(np.sum(diameters**3) / np.sum(diameters**2))
            statistics = [*np.percentile(diameters, [10, 50, 90]), sauter]
        name = own["name"].iloc[0] if "name" in own else ""
        rows.append((label, name, len(diameters), len(own) - len(diameters), *statistics, unit))
    return pd.DataFrame(rows, columns=["label", "name", "count", "cut", *_STATISTICS, "unit"])


def whole_diameters(objects: pd.DataFrame) -> tuple[Floats, str]:
    """The equivalent diameters of the objects that the border does not cut, and their unit."""
    units = objects["length_unit"].fillna("").unique() if "length_unit" in objects else []
    if len(units) > 1:
        listed = " and ".join(sorted(unit or "px" for unit in units))
        raise InputError(f"These objects are measured in {listed}. Give the rows of one unit.")
    column, unit = "equivalent_diameter", "px"
    if len(units) and units[0]:
        column, unit = f"calibrated_{column}", str(units[0])
    return objects.loc[~objects["touches_border"].astype(bool), column].to_numpy(float), unit
