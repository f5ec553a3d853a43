"""A small simulated scratch assay with a known answer, for practice and for tests.

The images imitate the look of an experiment. They follow no biological model.
"""

import os

import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage

from fractalseg.arrays import Array, Floats, Mask
from fractalseg.errors import InputError
from fractalseg.io.paths import full_path
from fractalseg.io.results import explaining
from fractalseg.io.staging import whole_file
from fractalseg.io.text import write_csv

PATTERN = "{condition}_w{replicate}_{time}h"
CLOSURES = {"ctrl": 70.0, "low": 64.0, "high": 35.0}  # the mean per cent at the last time
_HOURS = (0, 12, 24)
_WELL_SD = 4.0  # of that per cent, between the wells of a condition
_TRUTH = "truth.csv"


def write_sample(
    folder: str | os.PathLike[str],
    *,
    wells: int = 3,
    shape: tuple[int, int] = (192, 256),
    seed: int = 0,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write the images of three conditions at three times, and their true values as truth.csv.

    Parameters
    ----------
    folder : path
        Where the files go. Their names follow `PATTERN`.
    wells : int
        The number of replicates of each condition.
    shape : (int, int)
        The height and width of each image.
    seed : int
        The same seed gives the same study.
    overwrite : bool
        Replace files of the same names.

    Returns
    -------
    pandas.DataFrame
        For each `image`, its `condition`, `replicate` and `time`, and the wound's true `fraction`
        and `closure`.

    Examples
    --------
    >>> len(write_sample("plate"))  # doctest: +SKIP
    27
    """
    target, random = full_path(folder), np.random.default_rng(seed)
    places = [(condition, well) for condition in CLOSURES for well in range(1, wells + 1)]
    names = {
        (condition, well, hour): PATTERN.format(condition=condition, replicate=well, time=hour)
        + ".png"
        for condition, well in places
        for hour in _HOURS
    }
    taken = [name for name in (*names.values(), _TRUTH) if (target / name).exists()]
    if taken and not overwrite:
        raise InputError(f"{target} already holds {taken[0]}. Overwrite it, or choose another.")
    rows = []
    with explaining(target):
        for condition, well in places:
            width = shape[1] * random.uniform(0.45, 0.6)
            closure = random.normal(CLOSURES[condition], _WELL_SD) / 100
            wounds = {
                hour: _draw_wound(shape, width * (1 - closure * hour / _HOURS[-1]), random)
                for hour in _HOURS
            }
            for hour, wound in wounds.items():
                name = names[condition, well, hour]
                with whole_file(target / name) as staging:
                    Image.fromarray(_photograph(wound, random)).save(staging, "PNG")
                closed = 100 * (1 - wound.sum() / wounds[0].sum())
                rows.append((name, condition, well, hour, wound.mean(), closed))
        columns = ["image", "condition", "replicate", "time", "fraction", "closure"]
        truth = pd.DataFrame(rows, columns=columns)
        with whole_file(target / _TRUTH) as staging:
            write_csv(truth, staging)
    return truth


def _draw_wound(shape: tuple[int, int], width: float, random: np.random.Generator) -> Mask:
    """An upright band with two wavy fronts."""
    left, right = (0.015 * shape[1] * _draw_noise((shape[0], 1), 14, random) for _ in range(2))
    x = np.arange(shape[1]) - shape[1] / 2
    return np.asarray((x > left - width / 2) & (x < right + width / 2))


def _photograph(wound: Mask, random: np.random.Generator) -> Array:
    """Cells with bright outlines and grain beside a smooth dish, through a noisy camera."""
    outlines = np.exp(-np.square(_draw_noise(wound.shape, 2.5, random) / 0.3))
    cells = 105 + 45 * outlines + 9 * _draw_noise(wound.shape, 0.8, random)
    dish = 118 + 3 * _draw_noise(wound.shape, 5, random)
    scene = ndimage.gaussian_filter(np.where(wound, dish, cells), 0.6)
    return np.asarray(random.normal(scene, 1.0).round().clip(0, 255), np.uint8)


def _draw_noise(shape: tuple[int, ...], size: float, random: np.random.Generator) -> Floats:
    noise = ndimage.gaussian_filter(random.standard_normal(shape), size)
    return np.asarray((noise - noise.mean()) / noise.std())
