"""One model for a whole folder, so that a label means the same in each of its results."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.batch.naming import Entry
from fractalseg.batch.template import FIRST_MODEL_FILE, MODEL_FILE, Template
from fractalseg.compute.matrices import best_pairs
from fractalseg.errors import InputError
from fractalseg.io.folder_index import Listing
from fractalseg.models.taught import TaughtRegions
from fractalseg.pipeline.fitting import FRAMES_TRIED, fit_first_model, read_brightness
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.transfer import taught_on
from fractalseg.settings import with_solver_resolved
from fractalseg.unsupervised.brightness import SAMPLED_PIXELS, otsu_cuts

_MOST_SAMPLED = 100  # images whose grey values are pooled; they are spread over the folder
_NAMED = 5  # how many images a warning names


def choose_one_model(
    template: Template, entries: Sequence[Entry], out: Path, *, overwrite: bool
) -> Generator[Any, None, Template]:
    """`template` with one model for all: that of the clearest among a few evenly spread images.

    The model is saved in `out`, so that a resumed run uses it again.
    """
    is_by_otsu = template.settings.brightness == "auto"
    if template.model is not None or (template.scribbles is not None and not is_by_otsu):
        return template
    if (out / MODEL_FILE).exists() and not overwrite:
        return _with_saved_model(template, out)
    fitting = template
    if is_by_otsu:
        fitting = yield from _with_common_cuts(template, entries)
    spread = np.linspace(0, len(entries) - 1, FRAMES_TRIED).round().astype(int).tolist()
    tried: list[tuple[float, Model]] = []
    for index in dict.fromkeys([*spread, *range(len(entries))]):
        if tried and index not in spread:
            break
        with suppress(InputError):  # the error is reported when the image is segmented
            document = fitting.document(entries[index])
            pieces = Pieces.of(document)
            fitted = yield from fit_first_model(document, pieces)
            settings = with_solver_resolved(fitted.model.constrain(document.settings))
            facts = {
                "taught_on": taught_on(pieces.source),
                "background": document.inputs.background,
            }
            tried.append((fitted.evidence, replace(fitted.model, settings=settings, **facts)))  # type: ignore[arg-type]
    if not tried:
        return template
    _, model = max(tried, key=lambda pair: pair[0])
    model.save(out / MODEL_FILE, overwrite=True)
    return replace(template, model=model)


def _with_common_cuts(
    template: Template, entries: Sequence[Entry]
) -> Generator[Any, None, Template]:
    """`template` with Otsu's values for the pixels of all images together.

    Values for each image alone would cut a nearly empty one in the middle of its noise.
    """
    template = replace(template, scribbles=None)
    samples: list[Floats] = [np.zeros(0)]
    chosen = entries[:: 1 + len(entries) // _MOST_SAMPLED]
    for entry in chosen:
        with suppress(InputError):  # the error is reported when the image is segmented
            reading = read_brightness(template.document(entry), SAMPLED_PIXELS // len(chosen))
            samples.append((yield from reading))
    grey, count = np.concatenate(samples), template.settings.n_regions
    if not grey.size:
        return template
    cuts = otsu_cuts(grey, 2 if count == "auto" else count)
    return replace(template, settings=template.settings.replace(brightness=cuts))


def _with_saved_model(template: Template, out: Path) -> Template:
    model, first = Model.load(out / MODEL_FILE), out / FIRST_MODEL_FILE
    used = model.constrain(template.settings)
    # Corrections may have added a region, and their model always refines.
    learned = ("n_regions", "refine") if isinstance(model.classifier, TaughtRegions) else ()
    for name, value in template.settings:
        if name not in learned and value not in ("auto", None, getattr(used, name)):
            raise InputError(
                f"{out / MODEL_FILE} was made with another {name}. Choose another output folder, "
                "or overwrite it."
            )
    return replace(template, model=model, first_model=Model.load(first) if first.exists() else None)


def warning_of_mixed_labels(template: Template, results: Iterable[Listing]) -> str | None:
    """A warning if results that each have their own model number the same textures differently.

    Corrected results keep their own models, and one that is taught from them inherits the mix-up.
    """
    is_learned = template.first_model is not None
    if (template.model is not None or template.settings.brightness) and not is_learned:
        return None
    amplitudes = {str(one.image): np.array(one.amplitudes) for one in results if one.amplitudes}
    if len(amplitudes) < 2:
        return None
    first, reference = next(iter(amplitudes.items()))
    if not (others := [name for name, own in amplitudes.items() if not _is_alike(own, reference)]):
        return None
    named = ", ".join(others[:_NAMED])
    if len(others) > _NAMED:
        named += f" and {len(others) - _NAMED} more"
    remedy = "Use one model for the folder (--one-model), or --sequence for a time-lapse."
    if is_learned:
        remedy = "The model has learned both. Delete one side's results, and teach it again."
    return (
        f"The labels do not mean the same in {named} as in {first}, so do not compare them by "
        f"number. {remedy}"
    )


def _is_alike(own: Floats, reference: Floats) -> bool:
    """Whether pairing the regions by their labels is nearly as good as the best pairing.

    Both arrays are log₂ amplitudes, as (label, octave).
    """
    if len(own) != len(reference):
        return False
    octaves = min(own.shape[1], reference.shape[1])
    costs = np.square(own[:, None, :octaves] - reference[:, :octaves]).sum(axis=2)
    return bool(costs.trace() <= 1.5 * costs[best_pairs(-costs)].sum() + 1e-3)
