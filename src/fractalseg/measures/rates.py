"""How fast regions shrink or grow in a time-lapse."""

import numpy as np
import pandas as pd
from scipy import special

from fractalseg.arrays import Floats

COLUMNS = ["label", "name", "measure", "rate", "rate_low", "rate_high", "unit", "frames", "span"]
_LEAST_FRAMES = 3


def rates(regions: pd.DataFrame, axes: str) -> pd.DataFrame:
    """Straight lines through each region's size, over the frames in which it is there.

    Rates are per second, or per frame if the times are not known. A band has two fronts, so each
    advances by half the change of its width.
    """
    if "T" not in axes or "frame" not in regions:
        return pd.DataFrame(columns=COLUMNS)
    is_volume = "volume" in regions
    if is_volume:
        regions = regions[regions["z"] == 0]
    clock = next(name for name in ("time", "source_frame", "t", "frame") if name in regions)
    places = [letter for letter in axes[:-2].lower() if letter not in ("tz" if is_volume else "t")]
    size, power = ("volume", "³") if is_volume else ("area", "²")
    measures = {
        size: (size, power, 1.0),
        "width": ("width", "", 1.0),
        "front speed": ("width", "", 0.5),
    }
    rows = []
    for key, own in regions[regions[size] > 0].groupby([*places, "label"]):
        for measure, (column, exponent, factor) in list(measures.items())[: 1 if is_volume else 3]:
            length = "px"
            if f"calibrated_{column}" in own:
                column, length = f"calibrated_{column}", own["area_unit"].iloc[0].removesuffix("²")
            points = own[[clock, column]].dropna().to_numpy(float) if column in own else np.empty(0)
            if len(points) >= _LEAST_FRAMES:
                rate, margin = np.multiply(trend(*points.T), factor)
                rate = abs(rate) if measure == "front speed" else rate
                unit = f"{length}{exponent}/{'s' if clock == 'time' else 'frame'}"
                name = own["name"].iloc[0] if "name" in own else ""
                rows.append(
                    (
                        *key,
                        name,
                        measure,
                        rate,
                        rate - margin,
                        rate + margin,
                        unit,
                        len(points),
                        np.ptp(points[:, 0]),
                    )
                )
    return pd.DataFrame(rows, columns=[*places, *COLUMNS])


def trend(times: Floats, values: Floats) -> tuple[float, float]:
    """The slope, and half its 95 % interval. Frames whose errors follow each other count less."""
    times, values = times - times.mean(), values - values.mean()
    slope = times @ values / (times @ times)
    left = values - slope * times
    memory = float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-300) + 2 / len(left), 0, 0.95))
    freedom = (
        max(len(left) * (1 - memory) / (1 + memory) - 2, 2.0) if len(left) > 4 else len(left) - 2
    )
    spread = np.sqrt(left @ left / freedom / (times @ times))
    return float(slope), float(special.stdtrit(freedom, 0.975) * spread)
