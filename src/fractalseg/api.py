"""The functions that `fractalseg` exports for images."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fractalseg.arrays import Floats, Labels, real_array
from fractalseg.compute.generators import last, outcome
from fractalseg.compute.workers import Workers
from fractalseg.errors import InputError
from fractalseg.images.annotations import as_labels, checked_names, require_shape
from fractalseg.images.source import open_source, with_spacings
from fractalseg.io.annotations import read_annotations
from fractalseg.io.paths import full_path
from fractalseg.keywords import ImageKeywords, JobKeywords, RunKeywords, shows_keywords
from fractalseg.measures.geometry.numbering import ObjectImage
from fractalseg.measures.tables import Tables
from fractalseg.pipeline.arguments import make_document, require_regions
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.fitting import teach_together
from fractalseg.pipeline.grid_search import grid_steps
from fractalseg.pipeline.inputs import MEMORY_PIXELS
from fractalseg.pipeline.measuring import measure_labels
from fractalseg.pipeline.model import Model
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.result import Result, Step, export_outlines, require_result, strata_of
from fractalseg.pipeline.update import update, update_into
from fractalseg.report.outline_movie import write_movie
from fractalseg.settings import Settings
from fractalseg.tuning import PAPER_ALPHAS, PAPER_LAMS, GridSearch

_PAPER = Settings.paper()


@shows_keywords
def segment(image: Any, settings: Settings | None = None, **options: Unpack[RunKeywords]) -> Result:
    """Find the textures of an image, a stack or a mosaic.

    Args:
        image: An array of real numbers (NumPy, dask, Zarr), the path of an image or a
            movie, or a list of paths that are the frames of a time-lapse. The last two axes are y
            and x; a last axis of 3 or 4 is colour; other axes are frames.
        settings: The defaults if left out, or those of `model`.

    Keyword Args:
        mask: Only non-zero pixels are analysed. One plane, or one for each frame.
        scribbles: Strokes of 2 to 12 labels, with 0 elsewhere; the regions keep their numbers.
        previous: A result to correct. `scribbles` then holds all strokes so far, even of one label.
        names: Names for labels, such as {1: "wound"}.
        model: What `teach` gave, or the `model` of a result, whose labels keep their meaning.
        channel_axis: The axis that holds channels.
        axes: One letter an axis, such as "TCYX"; S is RGB(A).
        pixel_size: A pixel's side or its (height, width), for areas in real units.
        pixel_unit: The unit of `pixel_size`; µm by default.
        frame_interval: The seconds between frames, in place of the file's.
        z_spacing: The distance between the slices of a volume, in `pixel_unit`.
        frames: The frames to take, such as slice(0, 500, 10).
        background: "median" of the frames, or a picture of the empty scene or its path. Each frame
            is divided by it. A model brings its own, unless this is "none".
        series: Which of the images in a file, counted from 0.
        out: A new folder to save the result in. Tiled planes are written there as Zarr.
        tile: The side of a tile. By default planes of over 4096² pixels are tiled at 2048.
        jobs: How many frames or tiles are processed at once.
        scheduler: The address of a dask scheduler to process them on.

    Any other keyword overrides that field of `settings`, as in `n_regions=3`.
    """
    result = last(segment_iter(image, settings, **options)).result
    assert result is not None
    return result


@shows_keywords
def segment_iter(
    image: Any,
    settings: Settings | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    tile: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[JobKeywords],
) -> Iterator[Step]:
    """`segment`, step by step: each has `stage`, `fraction`, `iteration`, `gap`, `v` and `h`.

    The last step has the `result`. Leaving the loop early stops the work.
    """
    document, previous = (
        make_document(image, settings, tile=tile, **options),
        options.get("previous"),
    )
    require_regions(document, previous)
    start = partial(update, document, previous, None, Workers(jobs, scheduler))
    return start(None) if out is None else update_into(full_path(out), start)


@shows_keywords
def teach(
    examples: Iterable[Any], settings: Settings | None = None, **options: Unpack[ImageKeywords]
) -> Model:
    """Learn one model from strokes on several images or stacks.

    Args:
        examples: Pairs of an image and its strokes, each an array or a path. A label means the
            same in all of them, and an image need not have every label.

    The keywords are `names`, those of `segment` that describe the images, and fields of `settings`.
    """
    for name in ("scribbles", "model", "previous"):
        if options.pop(name, None) is not None:  # type: ignore[misc]
            raise InputError(f"teach takes no {name}. Give pairs of an image and its strokes.")
    pairs = list(examples) if isinstance(examples, Iterable) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("teach needs a list of pairs, such as [(image, strokes)].")
    images, files = zip(*pairs, strict=True)
    drawn = read_annotations(files, "strokes", names=checked_names(options.get("names")))
    documents = [
        make_document(image, settings, scribbles=own, **options)
        for image, own in zip(images, drawn, strict=True)
    ]
    for note in dict.fromkeys(note for own in drawn for note in own.notes):
        warnings.warn(note, stacklevel=2)  # a model cannot carry notes
    names = {label: name for document in documents for label, name in document.names.items()}
    return replace(outcome(teach_together(documents)), legend=drawn[0].legend).named(names)


@shows_keywords
def measure(
    image: Any, labels: Any, settings: Settings | None = None, **options: Unpack[ImageKeywords]
) -> pd.DataFrame:
    """The regions table for any labels; 0 is left out.

    The keywords are those of `segment` that describe the image, and the fields of `settings`.
    """
    return _measure(make_document(image, settings, **options), labels).regions


@shows_keywords
def measure_objects(
    image: Any, labels: Any, settings: Settings | None = None, **options: Unpack[ImageKeywords]
) -> pd.DataFrame:
    """A row for each object of any labels. The keywords are those of `measure`, such as `split`."""
    return _measure(make_document(image, settings, **options), labels).objects


def label_objects(
    labels: Any,
    split: Sequence[int] = (),
    *,
    axes: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    z_spacing: float | None = None,
    min_area: int | Mapping[int, int] = 0,
) -> Labels:
    """An image in which each object's pixels hold its `object` number of `measure_objects`.

    Args:
        labels: An array of labels, with 0 for none. Axes before y and x are frames, each numbered
            from 1, unless `axes` has a Z or `z_spacing` is given.
        split: The labels whose objects are cut apart at their necks.
        axes: One letter an axis, such as "ZYX".
        pixel_size: A pixel's side or its (height, width). Only the proportions matter.
        z_spacing: The distance between slices, in the same unit.
    """
    labels = real_array(labels, "label image")
    if math.prod(labels.shape) > MEMORY_PIXELS:
        raise InputError(
            f"Labels of shape {tuple(labels.shape)} are too large to number in memory, which is "
            f"limited to {MEMORY_PIXELS:,} pixels. Give a part of them, or use the object_labels "
            "of a result that was written with `out`."
        )
    labels = as_labels(labels, labels.shape, "label image")
    settings = Settings(split=split, min_area=min_area)
    if labels.ndim == 3:  # three or four columns are no colours here
        axes = axes or "TYX"
    source = with_spacings(open_source(labels, axes=axes, pixel_size=pixel_size), None, z_spacing)
    if source.shape != labels.shape or not source.axes.endswith("YX"):
        raise InputError(
            f"The labels have the axes {source.axes}. Give them with y and x last, and no channels."
        )
    _warn_of_absent(settings.split, [label for label in settings.split if (labels == label).any()])
    return ObjectImage(labels, source.axes, settings, source.calibration)[...]


def check_points(result: Result, n: int = 100, seed: int = 0) -> pd.DataFrame:
    """Random points at which to check a result: `y`, `x`, in a stack `frame`, and an empty `truth`.

    Fill `truth` from the top with the label that each point really has, without looking at the
    regions, and stop when you like. The same seed with a larger `n` gives the same points and more.
    """
    return strata_of(result).points(n, seed)


def checked_fractions(
    result: Result, points: pd.DataFrame | str | os.PathLike[str]
) -> pd.DataFrame:
    """Each region's area fraction as corrected by answered points, with its 95 % interval.

    Args:
        points: The table of `check_points`, or its CSV file. `truth` holds labels or the regions'
            names; a point whose `truth` is empty is skipped.

    Returns:
        `label`, `name`, `area_fraction`, `checked_fraction`, `checked_low`, `checked_high`, and the
        number of `points` that were given this label. A stack's frames are taken together.
    """
    return Result.checked(result, points).checked_fractions


@shows_keywords
def save_movie(
    image: Any,
    result: Result,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    **options: Unpack[ImageKeywords],
) -> Path:
    """Write the frames with the result's outlines, as MP4, AVI, MOV or MKV.

    The keywords are those of `segment` that describe the image.
    """
    require_result(result)
    source = Pieces.of(make_document(image, **options)).source
    require_shape(result.labels, source.shape, "result")
    return outcome(write_movie(source, result.labels, result.regions, full_path(path), overwrite))


def save_outlines(result: Result, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write the outline of each object, for QuPath or for ImageJ."""
    require_result(result)
    return export_outlines(result, full_path(path), overwrite=overwrite)


@shows_keywords
def grid_search(
    image: Any,
    truth: Any = None,
    settings: Settings | None = None,
    *,
    lams: Sequence[float] = PAPER_LAMS,
    alphas: Sequence[float] = PAPER_ALPHAS,
    **options: Unpack[JobKeywords],
) -> GridSearch:
    """Score the unrefined regions of one plane at each λ and α.

    With no `truth`, the refined regions stand in for it. The answer has the best cell's `lam`,
    `alpha`, `score` and `settings`, and all the `scores`. The truth's 0 is a region like any
    other; to leave those pixels out, give the truth as `mask` too.
    """
    if options.get("model") is not None:
        raise InputError("A model fixes the regions that a grid would tune. Leave it out.")
    document = make_document(image, settings, **options)
    truth = read_annotations([truth], "labels")[0].fitted_to(document.inputs.open()).labels
    grid = last(grid_steps(document, truth, lams, alphas))
    assert grid is not None
    if grid.note:
        warnings.warn(grid.note, stacklevel=2)
    return grid


def log_leaders(
    image: Any,
    octaves: tuple[int, int] = _PAPER.octaves,
    wavelet: str = _PAPER.wavelet,
    neighbourhood: str = _PAPER.neighbourhood,
    integration: float = _PAPER.integration,
) -> Floats:
    """log₂ of the wavelet leaders of one plane, as (octave, y, x). The defaults are the paper's."""
    document = make_document(
        image,
        _PAPER,
        octaves=octaves,
        wavelet=wavelet,
        neighbourhood=neighbourhood,
        integration=integration,
    )
    # The caller goes on with these very octaves, so none is dropped on a small image.
    features = replace(Pieces.of(document).lone_plane().features, settings=document.settings)
    logs = features.log_leaders
    logs += np.float32(np.log2(features.plane.contrast))
    return logs


def _measure(document: Document, labels: Any) -> Tables:
    given = read_annotations([labels], "labels", names=document.names)[0]
    given = given.fitted_to(document.inputs.open())
    for note in (*document.inputs.notes, *given.notes):  # a table cannot carry notes
        warnings.warn(note, stacklevel=3)
    document = replace(document, names={**given.names, **document.names})
    tables = outcome(measure_labels(document, given.labels))
    _warn_of_absent(document.settings.split, tables.regions["label"].tolist(), stacklevel=4)
    return tables


def _warn_of_absent(split: Sequence[int], present: Sequence[int], stacklevel: int = 3) -> None:
    """Warn if `split` names an absent label. It is no error: one image of a series may lack it."""
    if absent := set(split) - set(present):
        text = f"split names label {min(absent)}, which the labels do not hold."
        warnings.warn(text, stacklevel=stacklevel)
