"""A grid search on one plane, against a ground truth or against the refined regions."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from typing import Any

from fractalseg.errors import InputError
from fractalseg.images.annotations import as_labels
from fractalseg.measures.scoring import renumber, zero_note
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.pieces import Cache, Pieces
from fractalseg.pipeline.update import update
from fractalseg.settings import MAX_REGIONS, Settings
from fractalseg.tuning import GridSearch, Trials, search_grid


def grid_steps(
    document: Document, truth: Any, lams: Sequence[float], alphas: Sequence[float]
) -> Generator[GridSearch | None, None, None]:
    """Yield the grid after each cell, and None in between."""
    lams, alphas = _weights("lam", lams), _weights("alpha", alphas)
    cache = Cache()
    document = replace(document, inputs=replace(document.inputs.identify(), tile=None))
    plane = Pieces.of(document, cache).lone_plane()
    valid = plane.features.plane.valid
    if truth is None:
        refined = document.settings.replace(lam="auto", alpha="auto", refine=True, maps=False)
        for step in update(replace(document, settings=refined), cache=cache):  # noqa: B007
            yield None
        truth = step.labels
    reference = as_labels(truth, valid.shape, "ground truth")
    asked = document.settings.n_regions
    note = zero_note(reference[valid], 2 if asked == "auto" else asked)
    reference, present = renumber(reference * valid + reference[valid][0] * ~valid)
    if not 2 <= len(present) <= MAX_REGIONS:
        raise InputError(
            f"There are {len(present)} region(s) to tune against, and a grid needs 2 to "
            f"{MAX_REGIONS}. Give a ground truth or a number of regions in that range."
        )
    octaves = plane.settings.octaves
    settings = document.settings.replace(refine=False, n_regions=len(present), octaves=octaves)
    trials = Trials(plane.cascade.fit, valid, reference, len(present), settings)
    for grid in search_grid(trials, lams, alphas):
        yield grid and replace(grid, note=note)


def _weights(name: str, values: Any) -> list[float]:
    """One side of the grid. A lone number is a side of one cell."""
    is_many = isinstance(values, Iterable) and not isinstance(values, str)
    weights = [getattr(Settings(**{name: v}), name) for v in (values if is_many else [values])]
    if not weights:
        raise InputError("The grid is empty. Give at least one value each for lams and alphas.")
    if "auto" in weights:
        raise InputError(f"{name}s cannot hold auto. Give the numbers to try.")
    return weights
