"""One model for a whole folder, so that a label means the same in each of its results."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.batch.naming import Entry
from fractalseg.batch.recipe import Recipe
from fractalseg.compute.matrices import best_pairs
from fractalseg.errors import InputError
from fractalseg.io.record import read_record
from fractalseg.io.results import read_table
from fractalseg.models.taught import TaughtRegions
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.stack_fitting import FRAMES_TRIED, Fitted, find_on_sample

FILE_NAME = "folder.model"
_NAMED = 5  # how many images a warning names


def with_one_model(
    recipe: Recipe, entries: Sequence[Entry], out: Path, *, overwrite: bool = False
) -> Generator[Any, None, Recipe]:
    """`recipe` with one model for all: that of the clearest among a few evenly spread images.

    The model is saved in `out`, so that a resumed run uses it again.
    """
    if recipe.model is not None or recipe.scribbles is not None:
        return recipe
    file, settings = out / FILE_NAME, recipe.settings
    if file.exists() and not overwrite:
        model = Model.load(file)
        asked = model.governing(settings)
        # Corrections may have added a region, and their model always refines.
        learned = ("n_regions", "refine") * isinstance(model.classifier, TaughtRegions)
        if changed := [
            name
            for name, value in settings
            if name not in learned and value not in ("auto", None, getattr(asked, name))
        ]:
            raise InputError(
                f"{file} was made with another {changed[0]}. Choose another output folder, or "
                "overwrite it."
            )
        return recipe.under(model)
    spread = np.linspace(0, len(entries) - 1, FRAMES_TRIED).round().astype(int).tolist()
    tried: list[Fitted] = []
    for index in dict.fromkeys([*spread, *range(len(entries))]):
        if tried and index not in spread:
            break
        with suppress(InputError):  # the error is reported when the image is segmented
            tried.append((yield from find_on_sample(recipe.checked().job(entries[index]))))
    if not tried:
        return recipe
    model = max(tried, key=lambda fitted: fitted.evidence).model
    model.save(file, overwrite=True)
    return recipe.under(model)


def warning_of_mixed_labels(recipe: Recipe, entries: Sequence[Entry]) -> str | None:
    """A warning if results that each have their own model number the same textures differently.

    Corrected results keep their own models, and one that is taught from them inherits the mix-up.
    """
    if recipe.model is not None and not recipe.is_retaught:
        return None
    amplitudes = {}
    for entry in entries:
        with suppress(InputError):
            if not recipe.is_retaught or read_record(entry.folder).started_from != "model":
                amplitudes[entry.name] = _amplitudes(entry.folder)
    amplitudes = {name: own for name, own in amplitudes.items() if own.size}
    if len(amplitudes) < 2:
        return None
    first, reference = next(iter(amplitudes.items()))
    if not (others := [name for name, own in amplitudes.items() if not _is_alike(own, reference)]):
        return None
    named = ", ".join(others[:_NAMED]) + f" and {len(others) - _NAMED} more" * (
        len(others) > _NAMED
    )
    remedy = "Use one model for the folder (--one-model), or --sequence for a time-lapse."
    if recipe.is_retaught:
        remedy = "The model has learned both. Delete one side's results, and teach it again."
    return (
        f"The labels do not mean the same in {named} as in {first}, so do not compare them by "
        f"number. {remedy}"
    )


def _amplitudes(folder: Path) -> Floats:
    """Each region's log₂ amplitude, as (label, octave), less the mean over the regions."""
    scaling = read_table(folder, "scaling")
    if not {"octave", "log2_amplitude"} <= set(scaling):
        return np.empty((0, 0))
    levels = scaling[scaling["octave"] <= 3].pivot_table("log2_amplitude", "label", "octave")
    return np.asarray((levels - levels.mean()).fillna(0))


def _is_alike(own: Floats, reference: Floats) -> bool:
    """Whether pairing the regions by their labels is nearly as good as the best pairing.

    Both arrays are (label, octave), from `_amplitudes`.
    """
    if len(own) != len(reference):
        return False
    octaves = min(own.shape[1], reference.shape[1])
    costs = np.square(own[:, None, :octaves] - reference[:, :octaves]).sum(axis=2)
    return bool(costs.trace() <= 1.5 * costs[best_pairs(-costs)].sum() + 1e-3)
