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
    """Find the regions of an image, a stack or a mosaic: by one click, strokes or a model.

    Parameters
    ----------
    image : array_like, path, or list of paths
        Real numbers (NumPy, dask, Zarr), an image or a movie, or the frames of a time-lapse. The
        last two axes are y and x, a last axis of 3 or 4 is colour, and other axes are frames.
    settings : Settings, optional
        By default `Settings()`, or those of `model`. Any of its fields may also be given as a
        keyword, such as ``n_regions=3``, which overrides it.
    mask : array_like or path, optional
        Only its non-zero pixels are analysed. It is one plane, or one for each frame.
    scribbles : array_like or path, optional
        Strokes of 2 to 12 labels, with 0 elsewhere. The regions keep their numbers. With `model`
        or `previous`, they correct its regions, and may have just one label.
    previous : Result, optional
        A result of the same image to go on from. `scribbles` then holds all strokes so far, and a
        stroke that it no longer holds is taken back. Strokes that share no pixel with the earlier
        ones are added to them, with a note. All else holds unless it is given anew, and pixels
        that you wrote into its `labels` stay as paint. `n_regions` is ignored, since a stroke of
        a new label adds a region.
    model : Model, optional
        What `teach` gave, or the `model` of a result. Its labels keep their meaning.
    names : dict, optional
        Names for labels, such as ``{1: "wound"}``.
    channel_axis : int, optional
        The axis that holds channels.
    axes : str, optional
        One letter an axis, such as ``"TCYX"``. S is RGB(A).
    pixel_size : float or (float, float), optional
        A pixel's side or its (height, width), in place of the file's.
    pixel_unit : str, optional
        The unit of `pixel_size` and `z_spacing`, by default µm.
    frame_interval : float, optional
        The seconds between frames, in place of the file's.
    z_spacing : float, optional
        The distance between slices. It makes a stack a volume.
    frames : slice or str, optional
        The frames to take, such as ``slice(0, 500, 10)``.
    series : int, optional
        Which of the images in a file to read, counted from 0.
    background : array_like, path, "median" or "none", optional
        A picture of the empty scene, or the median of the frames. Each frame is divided by it. A
        model brings its own, unless this is "none".
    out : path, optional
        A new folder to save the result in. Tiled planes are written there as Zarr.
    tile : int, optional
        The side of a tile. By default, planes of over 4096² pixels are tiled at 2048.
    jobs : int, optional
        How many frames or tiles are processed at once, by default up to 4.
    scheduler : str, optional
        The address of a dask scheduler to process them on.

    Returns
    -------
    Result
        The regions, the maps and the tables. Read its `notes` before trusting them.

    Raises
    ------
    InputError
        If the image or an argument cannot be used. The message names the cause.

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    One click:

    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> result = fs.segment(image, pixel_size=0.65)
    >>> fs.score(result.labels, truth) > 0.9
    True

    Strokes, and then a correction:

    >>> import numpy as np
    >>> strokes = np.zeros_like(truth)
    >>> strokes[::30] = truth[::30]
    >>> taught = fs.segment(image, scribbles=strokes, names={1: "rough", 2: "smooth"})
    >>> strokes[5:8, 5:25] = 2
    >>> corrected = fs.segment(image, scribbles=strokes, previous=taught)
    >>> int(corrected.labels[6, 10])
    2

    The same labels on a time-lapse:

    >>> movie = fs.segment(np.stack([image] * 3), model=taught.model, frame_interval=60)
    >>> movie.regions["time"].unique().tolist()
    [0.0, 60.0, 120.0]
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
    """Run `segment` step by step. Leaving the loop early stops the work.

    Parameters
    ----------
    image, settings, out, tile, jobs, scheduler, **options
        As for `segment`.

    Returns
    -------
    iterator
        Each step has `stage`, `fraction` (0 to 1), `iteration`, `gap` (infinite until there is
        one), the maps `v` and `h` (None while a stack or a mosaic is under way), and `labels` as
        soon as a plane's regions are known. The last has the `result`.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> for step in fs.segment_iter(image):
    ...     gap = step.gap
    >>> step.stage, gap < 1e-4, step.result.labels.shape
    ('done', True, (128, 128))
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

    Parameters
    ----------
    examples : list of (image, strokes)
        Each is an array or a path. A label means the same in all of them, and an image need not
        have every label.
    settings : Settings, optional
        As for `segment`.
    **options
        `names`, the keywords of `segment` that describe the images, and fields of `settings`.

    Returns
    -------
    Model
        It is taught at the coarsest pixel size among the images, since enlarging restores no
        detail.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> strokes = truth.copy()
    >>> strokes[:, 20:60] = strokes[:, 64:] = 0
    >>> model = fs.teach([(image, strokes)], names={2: "smooth"})
    >>> fs.segment(image, model=model).regions["name"].tolist()
    ['', 'smooth']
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
    """Make the regions table for any labels.

    Parameters
    ----------
    image : array_like or path
        As for `segment`.
    labels : array_like or path
        Labels of the image's shape, ImageJ's ROIs, or GeoJSON. 0 is left out.
    settings : Settings, optional
        As for `segment`.
    **options
        The keywords of `segment` that describe the image, and fields of `settings`.

    Returns
    -------
    pandas.DataFrame
        A row for each label in each plane, as `Result.regions`.

    Notes
    -----
    In labels from other tools, 0 is usually the background around objects, so the outline
    against it counts in a perimeter. In our own results, 0 marks pixels that were left out, and
    that outline does not count. Labels are taken to be like ours if there are at most 12, each
    touches another, and they share a long outline or fill the picture to its border. To decide
    for yourself, give ``mask=labels > 0`` to leave 0 out, or ``labels + 1`` to count it.

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> rough, smooth = fs.measure(image, truth)["hurst"]
    >>> rough < 0.3 and smooth > 0.7
    True
    """
    return _measure(make_document(image, settings, **options), labels).regions


@shows_keywords
def measure_objects(
    image: Any, labels: Any, settings: Settings | None = None, **options: Unpack[ImageKeywords]
) -> pd.DataFrame:
    """Make the objects table for any labels.

    Parameters
    ----------
    image : array_like or path
        As for `segment`.
    labels : array_like or path
        Labels of the image's shape, ImageJ's ROIs, or GeoJSON. 0 is left out.
    settings : Settings, optional
        As for `segment`.
    **options
        The keywords of `segment` that describe the image, and fields of `settings`, such as
        `split`. A label to split that is absent only gives a warning, since one image of a
        series may lack it.

    Returns
    -------
    pandas.DataFrame
        A row for each connected part of a label, as `Result.objects`.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> objects = fs.measure_objects(image, truth == 2, pixel_size=0.5)
    >>> objects[["calibrated_feret_max", "calibrated_feret_min"]].round().values.tolist()
    [[54.0, 32.0]]
    """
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
    """Number the objects of any labels, as `measure_objects` does.

    Parameters
    ----------
    labels : array_like
        Labels, with 0 for none. Axes before y and x are frames, each numbered from 1, unless
        `axes` has a Z or `z_spacing` is given.
    split : sequence of int, optional
        The labels whose objects are cut apart at their necks.
    axes : str, optional
        One letter an axis, such as ``"ZYX"``.
    pixel_size : float or (float, float), optional
        A pixel's side or its (height, width). Only the proportions matter.
    z_spacing : float, optional
        The distance between slices, in the same unit.
    min_area : int or dict, optional
        `split` cuts off no part that is smaller than this.

    Returns
    -------
    numpy.ndarray
        Each object's pixels hold its `object` number.

    Examples
    --------
    >>> import numpy as np
    >>> import fractalseg as fs
    >>> y, x = np.mgrid[:40, :70]
    >>> touching = (np.hypot(y - 20, x - 22) < 14) | (np.hypot(y - 20, x - 47) < 14)
    >>> int(fs.label_objects(touching).max()), int(fs.label_objects(touching, split=[1]).max())
    (1, 2)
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
    """Draw random points at which to check a result.

    Fill `truth` from the top with the region that each point really lies in, without looking at
    the result, and stop when the interval of `checked_fractions` is narrow enough. Skip only
    what you cannot judge, since skipped points are taken to be like the rest.

    Parameters
    ----------
    result : Result
        The regions to check.
    n : int
        The number of points.
    seed : int
        The same seed with a larger `n` gives the same points, and then more.

    Returns
    -------
    pandas.DataFrame
        `y`, `x`, in a stack `frame`, and an empty `truth`. `regions_id` ties the points to these
        regions, so that they are refused for any others.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> list(fs.check_points(fs.segment(image), 50))
    ['y', 'x', 'truth', 'regions_id']
    """
    return strata_of(result).points(n, seed)


def checked_fractions(
    result: Result, points: pd.DataFrame | str | os.PathLike[str]
) -> pd.DataFrame:
    """Correct each region's area fraction from answered points, and give its 95 % interval.

    Parameters
    ----------
    result : Result
        The regions that the points were drawn for.
    points : pandas.DataFrame or path
        The table of `check_points`, or its CSV file. `truth` holds labels or the regions' names,
        and an empty cell skips the point. A table of your own with `y`, `x` and `truth` works
        too, if its points lie at random or on a grid.

    Returns
    -------
    pandas.DataFrame
        `label`, `name`, `area_fraction` as segmented, `checked_fraction`, `checked_low`,
        `checked_high`, and the number of `points` that were given this label. A stack's frames
        are taken together.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> result = fs.segment(image)
    >>> points = fs.check_points(result, 100)
    >>> points["truth"] = truth[points["y"], points["x"]]
    >>> row = fs.checked_fractions(result, points).iloc[1]
    >>> bool(row["checked_low"] < (truth == 2).mean() < row["checked_high"])
    True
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
    """Write the frames of a stack with a result's outlines. This needs the extra `movies`.

    Parameters
    ----------
    image : array_like, path, or list of paths
        The stack that was segmented.
    result : Result
        Its result.
    path : path
        It ends in .mp4, .avi, .mov or .mkv.
    overwrite : bool
        Replace a file of that name.
    **options
        The keywords of `segment` that describe the image.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> frames = [image, image[::-1]]
    >>> fs.save_movie(frames, fs.segment(frames, maps=False), "outlines.mp4").name
    'outlines.mp4'
    """
    require_result(result)
    source = Pieces.of(make_document(image, **options)).source
    require_shape(result.labels, source.shape, "result")
    return outcome(write_movie(source, result.labels, result.regions, full_path(path), overwrite))


def save_outlines(result: Result, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write the outline of each object, for QuPath or for ImageJ.

    An outline follows the sides of the object's pixels, and has its holes, its region's name and
    colour, and its frame. An object in a volume has one for each slice. Coordinates are in
    pixels, and frames are numbered as in the image's file. Given as labels, strokes or a mask,
    the file yields the same pixels again.

    Parameters
    ----------
    result : Result
        The regions, with their objects as `split` has cut them.
    path : path
        A name that ends in .geojson gets a feature for each object. One that ends in .zip gets a
        ROI for each, for ImageJ's ROI Manager.
    overwrite : bool
        Replace a file of that name.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> result = fs.segment(image, names={2: "smooth"})
    >>> path = fs.save_outlines(result, "outlines.geojson")
    >>> fs.measure(image, path)["area"].equals(result.regions["area"])
    True
    """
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
    """Score the unrefined regions of one plane at each λ and α, as the paper tunes them.

    It always uses the solver `admm`.

    Parameters
    ----------
    image : array_like or path
        One plane.
    truth : array_like or path, optional
        Without it, the refined regions stand in. Its 0 is a region like any other; to leave those
        pixels out, give it as `mask` too.
    settings : Settings, optional
        As for `segment`.
    lams, alphas : sequence of float
        By default the paper's grid, in half decades.
    **options
        As for `segment`.

    Returns
    -------
    GridSearch
        It has the best cell's `lam`, `alpha`, `score` and `settings`, and all `scores` as
        (lam, alpha).

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> grid = fs.grid_search(image, truth, lams=[1, 3, 10], alphas=[0.3, 3])
    >>> grid.scores.shape, grid.score > 0.9
    ((3, 2), True)
    >>> best = fs.segment(image, grid.settings)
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
    """Compute log₂ of the wavelet leaders of one plane. The defaults are the paper's.

    Parameters
    ----------
    image : array_like or path
        One plane.
    octaves, wavelet, neighbourhood, integration
        As in `Settings`.

    Returns
    -------
    numpy.ndarray
        Float32, as (octave, y, x).

    References
    ----------
    B. Pascal, N. Pustelnik and P. Abry, "How Joint Fractal Features Estimation and Texture
    Segmentation can be cast into a Strongly Convex Optimization Problem?", arXiv:1910.05246, 2019.

    Examples
    --------
    >>> import fractalseg as fs
    >>> image, truth = fs.synthesize(128, hurst=(0.2, 0.8), variance=1)
    >>> fs.log_leaders(image, octaves=(2, 4)).shape
    (3, 128, 128)
    """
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
