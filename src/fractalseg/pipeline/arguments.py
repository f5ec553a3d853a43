"""From what a user gives to a document, which the rest of the pipeline can trust.

The API, the docks and the folders all make theirs here. No pixels are read unless they are needed
to check something.
"""

import os
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from fractalseg.errors import InputError
from fractalseg.images.annotations import LabelImage, checked_names, require_known
from fractalseg.images.marks import Marks
from fractalseg.images.source import Source, open_source
from fractalseg.images.tiling import checked_tile
from fractalseg.io.annotations import read_annotations
from fractalseg.io.reading import open_image
from fractalseg.notes import Note, NoteKind
from fractalseg.pipeline.document import Document, Start
from fractalseg.pipeline.inputs import Inputs, Selection
from fractalseg.pipeline.model import DEFINING, Model
from fractalseg.pipeline.result import Result
from fractalseg.pipeline.transfer import with_channels_of
from fractalseg.preprocess.background import with_background
from fractalseg.preprocess.plane import MIN_SIDE
from fractalseg.settings import Settings

MAX_SIDE = 1 << 18
_ONLY_NEW_STROKES = Note(
    NoteKind.FILE,
    "scribbles held none of the earlier strokes, so it was taken for new ones, and those were "
    "kept. To take them all back, first give strokes that are all 0.",
)


def make_document(
    image: Any,
    settings: Settings | None = None,
    *,
    mask: Any = None,
    scribbles: Any = None,
    model: Model | None = None,
    previous: Result | None = None,
    names: Any = None,
    channel_axis: int | None = None,
    axes: str | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    pixel_unit: str | None = None,
    frame_interval: float | None = None,
    z_spacing: float | None = None,
    frames: Any = None,
    series: int | None = None,
    background: Any = None,
    tile: int | None = None,
    **changes: Any,
) -> Document:
    """Check what a user gave. The arguments are those of `fractalseg.segment`.

    With `previous`, whatever is not given stays as it is in that result's document.
    """
    layout = {"series": series, "channel_axis": channel_axis, "axes": axes, "frames": frames}
    scales: dict[str, Any] = {"pixel_size": pixel_size, "pixel_unit": pixel_unit}
    scales |= {"frame_interval": frame_interval, "z_spacing": z_spacing}
    if previous is None:
        document = _begin(open_image(image, **layout, **scales), settings, model, changes)
    elif not isinstance(previous, Result):
        raise InputError(
            f"previous is a {type(previous).__name__}. Give the result that is to be corrected."
        )
    elif model is not None:
        raise InputError("previous brings its own model. Leave out model or previous.")
    else:
        document = _go_on(previous, image, layout, scales, settings, changes)

    inputs, source, names = document.inputs, document.inputs.open(), checked_names(names)
    legend = None if previous is None and model is None else document.legend
    masking = read_annotations([mask], "mask")[0].fitted_to(source)
    drawn = read_annotations([scribbles], "strokes", legend, {**document.names, **names})
    strokes = drawn[0].fitted_to(source)
    source = with_background(source, background, inputs.background, open_image)
    notes = dict.fromkeys([*source.notes, *masking.notes, *strokes.notes])
    inputs = replace(
        inputs,
        background=source.background,
        notes=tuple(notes),
        mask=inputs.mask if mask is None else Selection.of(masking.labels, source.shape),
        tile=inputs.tile if tile is None else checked_tile(tile),
    )
    document = replace(document, inputs=inputs, legend={**document.legend, **strokes.legend})
    if scribbles is not None:
        marks = Marks.of(LabelImage.covering(source.shape, strokes.labels, "strokes").data)
        document = _with_strokes(document, marks, previous)
    names = {**strokes.names, **document.names, **names}
    document = replace(document, names={label: name for label, name in names.items() if name})
    return document if previous is None else document.keep_numbers(previous.drawn)


def require_regions(document: Document, previous: Result | None = None) -> None:
    """Refuse a name or a setting for a label that cannot be a region, before the long work."""
    start, count, strokes = document.start, document.settings.n_regions, document.strokes
    if isinstance(cuts := document.settings.brightness, tuple):
        count = len(cuts) + 1
    labels = set(strokes.present if strokes else ())
    if start.model is not None:
        labels.update(start.model.labels)
    elif previous is not None:
        labels.update(previous.drawn.fit.model.labels)
    elif start.strokes is None and count != "auto":
        labels.update(range(1, count + 1))
    if len(labels) < (2 if start.strokes is not None else 1):
        return  # the count is not known yet, or the strokes are refused for a better reason
    _require_among(document.names, labels, "A name is given for", "Name those.")
    if previous is None:  # otherwise this very run may be what has taken the label away
        _require_among(document.settings.split, labels, "split names", "Name one of those.")
        if isinstance(areas := document.settings.min_area, dict):
            _require_among(areas, labels, "min_area names", "Name one of those.")


def combine_settings(
    settings: Settings | None, model: Model | None, changes: dict[str, Any]
) -> Settings:
    """`settings`, or else the model's, with `changes` applied.

    A change to a field that the model decides raises an InputError.
    """
    if not isinstance(model, Model | None):
        raise InputError(f"model is a {type(model).__name__}. Give the `model` of a result.")
    if not isinstance(settings, Settings | None):
        raise InputError(
            f"settings is a {type(settings).__name__}. Give a Settings, or keywords such as "
            "n_regions=3."
        )
    if settings is None:
        settings = Settings() if model is None else model.settings.replace(maps=True)
    settings = settings.replace(**changes)
    if model is None:
        cuts, count = settings.brightness, changes.get("n_regions", "auto")
        if isinstance(cuts, tuple) and count != "auto" and settings.n_regions != len(cuts) + 1:
            raise InputError(
                f"brightness has {len(cuts)} value(s), which give {len(cuts) + 1} regions and not "
                f"{count}. Leave the number of regions out, or set brightness to auto."
            )
        return settings
    used = model.constrain(settings).replace(pretrained=model.settings.pretrained)
    _require_unchanged(changes, settings, used)
    return used


def _begin(
    source: Source, given: Settings | None, model: Model | None, changes: dict[str, Any]
) -> Document:
    settings = combine_settings(given, model, changes)
    height, width = source.plane_shape
    if min(height, width) < MIN_SIDE or max(height, width) > MAX_SIDE:
        fault = "small" if min(height, width) < MIN_SIDE else "large"
        raise InputError(
            f"The image is {height}×{width} pixels, which is too {fault}: each side must be from "
            f"{MIN_SIDE} to {MAX_SIDE:,}. Give an image of that size, or if one of these axes "
            "holds channels, name it with channel_axis."
        )
    if model is None:
        return Document(Inputs.of(open_source(source, channel=settings.channel)), settings)
    # Unless the user chooses another channel than the model's, the model's is found by its name.
    is_the_models = settings.channel == model.settings.channel
    if is_the_models and "channel" not in changes and len(model.taught_on.channel_names) == 1:
        source = with_channels_of(model.taught_on, source)
        if source.channel is not None:
            settings = settings.replace(channel=source.channel)
    # The one channel of a grey image stands for whichever the model was made on.
    if source.n_channels > 1 or not is_the_models:
        source = open_source(source, channel=settings.channel)
    inputs = Inputs.of(replace(source, background=model.background or source.background))
    return Document(inputs, settings, Start(model.bare), names=model.names, legend=model.legend)


def _go_on(
    previous: Result,
    image: Any,
    layout: dict[str, Any],
    scales: dict[str, Any],
    given: Settings | None,
    changes: dict[str, Any],
) -> Document:
    document = previous.edited_document()
    settings, inputs = _settings_after(previous, given, changes), document.inputs
    if settings.channel != document.settings.channel:
        raise InputError(
            "The previous result is that of another image or channel. To label this one alike, "
            "give that result's model instead."
        )
    if layout["series"] is None and isinstance(image, str | os.PathLike):
        layout = layout | {"series": inputs.series}
    opened = open_image(image, **layout)
    inputs = inputs.with_image(opened)
    if layout["axes"] is not None and opened.shape == inputs.shape:
        inputs = replace(inputs, axes=opened.frame_axes + "YX")
    inputs = inputs.with_facts_of(open_image(inputs.open(), **scales))
    return replace(document, inputs=inputs, settings=settings)


def _settings_after(previous: Result, given: Settings | None, changes: dict[str, Any]) -> Settings:
    """The settings that `previous` was asked for, with those that are given now."""
    requested, used = previous.requested, previous.settings
    changes.pop("n_regions", None)  # the strokes may add a region
    cuts = {}
    if "brightness" in changes and previous.started_from == "click":  # it is fitted again
        cuts["brightness"] = changes.pop("brightness")
    settings = combine_settings(requested.replace(maps=True) if given is None else given, None, {})
    model = replace(previous.model, settings=used)
    if given is not None:
        settings = model.constrain(settings)
    settings = settings.replace(**changes)
    decided = model.constrain(settings)
    if previous.started_from == "model":
        decided = decided.replace(pretrained=used.pretrained)
    _require_unchanged(changes, settings, decided)
    # A value that the result has only because it chose it is no request for that value.
    kept = {
        name: getattr(requested, name)
        for name, value in decided
        if name in DEFINING or (value == getattr(used, name) and getattr(settings, name) != "auto")
    }
    return settings.replace(
        **kept | cuts | {"maps": settings.maps, "pretrained": decided.pretrained}
    )


def _with_strokes(document: Document, marks: Marks, previous: Result | None) -> Document:
    model = document.start.model
    if previous is None and model is None:
        if document.settings.brightness is not None:  # strokes correct its regions
            return document.with_strokes(marks)
        return replace(document, start=Start(strokes=marks))
    if previous is None and model is not None:
        require_known(marks.present, model.labels)
        return document.with_strokes(marks)
    assert previous is not None
    earlier, notes = document.strokes, [n for n in document.inputs.notes if n != _ONLY_NEW_STROKES]
    # Programs have given just the new strokes since the first release that took corrections.
    if earlier and marks and not earlier.overlaps(marks):
        marks, notes = Marks.join([earlier, marks]) or marks, [*notes, _ONLY_NEW_STROKES]
    document = replace(document, inputs=replace(document.inputs, notes=tuple(notes)))
    # A region that only an erased stroke had added takes its name with it.
    erased = set(previous.model.labels) - {*previous.drawn.fit.model.labels, *marks.present}
    if document.start.kind == "strokes":
        erased = set(previous.model.labels) - set(marks.present)
    names = {label: name for label, name in document.names.items() if label not in erased}
    return replace(document.with_strokes(marks), names=names)


def _require_unchanged(changes: Collection[str], asked: Settings, used: Settings) -> None:
    for name in changes:
        if getattr(asked, name) not in ("auto", None, getattr(used, name)):
            raise InputError(
                f"The model was made with {name}={getattr(used, name)!r}, which cannot be changed. "
                f"Leave out {name}, or start again without the model or the previous result."
            )


def _require_among(given: Collection[int], labels: set[int], subject: str, remedy: str) -> None:
    if unknown := set(given) - labels:
        regions = ", ".join(map(str, sorted(labels)))
        raise InputError(f"{subject} label {min(unknown)}, but the regions are {regions}. {remedy}")
