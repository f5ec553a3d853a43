"""Turn any annotation into labels: an array, a picture, ImageJ's ROIs, or GeoJSON.

Colours and the names of ROIs are not numbers, so a *legend* gives each its label, as in
{"colour 220 0 0": 1, "name gap": 2}. The files that teach one model share one legend. The model
keeps it, so that a colour or a name means the same label in a later correction.

In a picture, the *paper* is the colour of the pixels that were left unpainted.
"""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from fractalseg.arrays import Labels
from fractalseg.errors import InputError
from fractalseg.images.annotations import MAX_LABEL, MAX_LENGTH, labels_in
from fractalseg.images.source import Source
from fractalseg.io import geojson
from fractalseg.io.formats.lazy import blaming
from fractalseg.io.label_pictures import Painting, read_picture, shows_zero_as_white
from fractalseg.io.paths import full_path
from fractalseg.io.rois import pixels_of, position_of, read_rois

Role: TypeAlias = Literal["strokes", "mask", "labels"]
Legend: TypeAlias = dict[str, int]

_ROI_READERS = {
    **dict.fromkeys((".roi", ".zip"), read_rois),
    **dict.fromkeys(geojson.SUFFIXES, geojson.read_geojson),
}
_LEAST_STROKE_WIDTH = 3  # pixels; a hairline would teach next to nothing
_BY_ORDER = (
    "The ROIs have no names, groups or colours, so the first of each file is label 1, the second "
    "label 2, and so on. Give those of one texture the same name."
)
# The names that the ROI Manager and roifile give to a ROI that the user has not named.
_AUTOMATIC = r"\d{4,}(-\d{4,}){1,2}(-\d+)*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|F\d+-C\d+"


@dataclass(frozen=True)
class Annotation:
    """Labels as a file or the user gave them. `fitted_to` brings them onto an image."""

    # An array, or None if there is no annotation. Within `read_annotations` it may be a `Painting`.
    # For ROIs it is the label of each ROI, until `fitted_to` draws them.
    labels: Any
    role: Role = "labels"
    names: Mapping[int, str] = field(default_factory=dict)
    legend: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was assumed, where a file is ambiguous
    rois: Sequence[Any] = ()
    path: Path = field(default_factory=Path)

    def fitted_to(self, source: Source) -> "Annotation":
        """This annotation as an array for `source`: ROIs are drawn, and only picked frames kept."""
        whole, labels, notes = replace(source, picked=None), self.labels, self.notes
        if self.rois:
            with blaming(self.path):
                labels, own = _drawn(self, whole)
            notes += own
        if source.picked is not None and getattr(labels, "shape", None) == whole.shape:
            letter, frames = source.picked
            before = (slice(None),) * source.frame_axes.index(letter)
            labels = labels[*before, frames.start : frames.stop : frames.step]
        names = (
            {k: self.names[k] for k in labels_in(labels) if k in self.names} if self.names else {}
        )
        return replace(self, labels=labels, names=names, notes=notes, rois=())


def read_labels(file: str | os.PathLike[str]) -> Any:
    """The labels in a picture. ROIs are refused, since there is no image to draw them on."""
    annotation = read_annotations([file], "labels")[0]
    if annotation.rois:
        raise InputError(f"{file} holds ROIs, which have no size of their own. Give a label image.")
    return annotation.labels


def read_annotations(
    given: Sequence[Any],
    role: Role,
    legend: Mapping[str, int] | None = None,
    names: Mapping[int, str] | None = None,
) -> list[Annotation]:
    """Read files so that a colour or a name is one label in all of them. Arrays pass through.

    Args:
        given: For each image a path, an array, None, or an `Annotation` that was read before.
        role: What the labels are for. A mask has no legend, and only strokes may lie on paper
            of any colour.
        legend: The legend of the model that the strokes correct, or None if there is no model.
        names: The names that labels have already. A ROI of such a name gets that label.
    """
    annotations = [one if isinstance(one, Annotation) else _read(one, role) for one in given]
    painted = {k: one for k, one in enumerate(annotations) if isinstance(one.labels, Painting)}
    outlined = {k: one for k, one in enumerate(annotations) if one.rois and one.labels is None}
    if not painted and not outlined:
        return annotations
    is_alone = legend is None and len(painted) == len(given)
    shared = dict(legend or {})
    for group, numbered in (
        (outlined, _number_rois(list(outlined.values()), shared, names or {})),
        (painted, _number_colours(list(painted.values()), shared, is_alone)),
    ):
        for index, annotation in zip(group, numbered, strict=True):
            annotations[index] = annotation
    return [replace(one, legend=shared) for one in annotations]


def _read(given: Any, role: Role) -> Annotation:
    if not isinstance(given, str | os.PathLike):
        return Annotation(given, role)
    if reader := _ROI_READERS.get((path := full_path(given)).suffix.lower()):
        with blaming(path):
            return Annotation(None, role, rois=reader(path), path=path)
    labels, notes = read_picture(path, is_strokes=role == "strokes"), []
    if role == "mask" and not isinstance(labels, Painting) and shows_zero_as_white(path):
        notes.append(
            f"The mask {path.name} stores white as 0, so the part that viewers show in white is "
            "left out. If that is the part that you mean, invert the mask."
        )
    return Annotation(labels, role, notes=tuple(notes), path=path)


def _extend(legend: Legend, preferences: Iterable[tuple[str, int]]) -> None:
    """Add each new key to `legend`, with its preferred label.

    `preferences` holds (key, label). If that label is 0 or taken, the key gets the lowest free one.
    Colours and names are numbered apart, so a colour may share its label with a name.
    """
    preferences = list(preferences)
    kinds = {key.split()[0] for key, _ in preferences}
    taken = {0, *(label for key, label in legend.items() if key.split()[0] in kinds)}
    for key, preference in preferences:
        if key not in legend and preference not in taken:
            taken.add(legend.setdefault(key, preference))
    free = (label for label in count(1) if label not in taken)
    for key, _ in preferences:
        if key not in legend:
            legend[key] = next(free)


def _colour_key(colour: Iterable[float]) -> str:
    return "colour " + " ".join(f"{value:g}" for value in colour)


def _number_colours(files: list[Annotation], legend: Legend, is_alone: bool) -> list[Annotation]:
    """Turn each file's `Painting` into labels, and add its new colours to `legend`.

    Colours are numbered from the darkest, and those of a palette as they are stored. `is_alone`
    says that no other labels come with these files. No colour is then taken for paper if that would
    leave strokes with fewer than two labels, or a mask with none.
    """
    if not files:
        return []
    role = files[0].role
    paintings: list[Painting] = [
        one.labels if role == "labels" else one.labels.without_blends() for one in files
    ]
    keys = [{entry: _colour_key(one.colours[entry]) for entry in one.used} for one in paintings]
    # A mask that has entry 0 is unpainted there, so it needs no other paper. A complete labelling
    # has no paper at all.
    papers = [
        one.paper() if role == "strokes" or (role == "mask" and 0 not in own) else 0
        for one, own in zip(paintings, keys, strict=True)
    ]

    def painted_colours() -> set[str]:
        return {own[k] for own, paper in zip(keys, papers, strict=True) for k in own if k != paper}

    # A colour that is a label elsewhere is one here too, even if it covers most of the picture.
    elsewhere = painted_colours() | set(legend)
    papers = [
        0 if paper and own[paper] in elsewhere and not one.is_white(paper) else paper
        for one, own, paper in zip(paintings, keys, papers, strict=True)
    ]
    if is_alone and len(painted_colours()) < (2 if role == "strokes" else 1):
        papers = [0] * len(files)

    preferences = [
        (one.brightness[entry], own[entry], entry * one.has_palette)
        for one, own, paper in zip(paintings, keys, papers, strict=True)
        for entry in own
        if entry != paper
    ]
    _extend(legend, [row[1:] for row in sorted(preferences, key=lambda row: row[0])])
    numbered = []
    for file, one, own, paper in zip(files, paintings, keys, papers, strict=True):
        labels = {entry: legend[key] for entry, key in own.items() if entry != paper}
        table = np.zeros(len(one.colours), np.min_scalar_type(max(labels.values(), default=0)))
        table[list(labels)] = list(labels.values())
        notes = []
        is_plain = one.is_white(paper) and 0 not in own and np.mean(one.indices == paper) > 0.5
        if paper and not is_plain:
            notes.append(
                f"In {file.path.name} the {own[paper]} was taken for unpainted paper. If it is a "
                "label, save the labels as a grey picture of the numbers 1, 2 and so on."
            )
        elif one.has_palette and any(entry != label for entry, label in labels.items()):
            notes.append(
                f"{file.path.name} was read by its colours, since its palette differs from that "
                "of the other strokes. To go by the stored numbers, save it without a palette."
            )
        numbered.append(replace(file, labels=table[one.indices], notes=tuple(notes)))
    return numbered


def _title(roi: Any) -> str:
    """The name that the user gave a ROI, on one line; empty if there is none."""
    name = " ".join("".join(c if c.isprintable() else " " for c in roi.name).split())
    return "" if re.fullmatch(_AUTOMATIC, name) else name[:MAX_LENGTH]


def _stem(roi: Any) -> str:
    """A ROI's name without a count at its end: "gap" for "gap-2" and "gap 3", and "1" for "1-2"."""
    title = _title(roi)
    return re.sub(r"[\W_]*\d[\d\W_]*$", "", title) or re.sub(r"(-\d+)+$", "", title)


def _full_name(roi: Any) -> str:
    """A ROI's name without the "-1" that ImageJ adds to a copy: "phase 2" for "phase 2-1"."""
    return re.sub(r"(?<=\d)(-\d+)+$", "", _title(roi))


def _colour(roi: Any) -> str:
    return _colour_key(roi.stroke_color[1:])


def _name_key(name: str) -> str:
    return f"name {name.casefold()}"


def _number_rois(
    files: list[Annotation], legend: Legend, names: Mapping[int, str]
) -> list[Annotation]:
    """Give each ROI a label, and add any new names or colours to `legend`.

    ROIs are told apart by their groups, or else by their names, their colours, or their order.
    """
    if not files or files[0].role == "mask":
        return [replace(file, labels=[1] * len(file.rois)) for file in files]
    rois = [roi for file in files for roi in file.rois]
    known = {_name_key(name): label for label, name in names.items() if name}
    if any(_name_key(name_of(roi)) in known for roi in rois for name_of in (_stem, _full_name)):
        legend.update({key: label for key, label in known.items() if key not in legend})
    way, notes = _telling_apart(rois, legend), []
    shown = [_full_name(roi) if way is _full_name else _stem(roi) for roi in rois]
    if all(roi.group for roi in rois) and not (way is _stem and _groups_match_names(files)):
        labels = [roi.group for roi in rois]
        if len(set(shown)) < len(set(labels)):  # as with "phase 1" and "phase 2"
            shown = list(map(_full_name, rois))
    elif way is None:
        labels = [number for file in files for number in range(1, len(file.rois) + 1)]
        if files[0].role == "strokes" and (len(rois) > 2 or len(files) > 1 or legend):
            notes.append(_BY_ORDER)
    else:
        if way is not _colour:
            _require_named(files)
        keys = _keys(rois, way)
        numbers = [
            int(name) if name.isdecimal() and int(name) <= MAX_LABEL else 0 for name in shown
        ]
        preferences = [roi.group or number for roi, number in zip(rois, numbers, strict=True)]
        _extend(legend, zip(keys, preferences, strict=True))
        labels = [legend[key] for key in keys]
        notes += _notes_on_merging(rois, labels) if way is _stem else []
    found, remaining = _names_of(labels, shown), iter(labels)
    return [
        replace(file, labels=[next(remaining) for _ in file.rois], names=found, notes=tuple(notes))
        for file in files
    ]


def _telling_apart(rois: list[Any], legend: Legend) -> Callable[[Any], str] | None:
    """The function that gives the property by which the ROIs are told apart, if there is one.

    It is the property that matches the legend most often, or else the first in which they differ.
    """
    ways = [_stem, _colour, _full_name]
    if not any(any(roi.stroke_color) for roi in rois):
        ways.remove(_colour)
    matches = [sum(key in legend for key in _keys(rois, way) if key != "name ") for way in ways]
    if any(matches):
        return ways[matches.index(max(matches))]
    differing = (way for way in ways if len(set(_keys(rois, way))) > 1)
    return next(differing, _stem if any(map(_stem, rois)) else None)


def _keys(rois: list[Any], way: Callable[[Any], str]) -> list[str]:
    return [way(roi) if way is _colour else _name_key(way(roi)) for roi in rois]


def _names_of(labels: list[int], names: list[str]) -> dict[int, str]:
    """For each label the name that all its ROIs have, unless another label has it too."""
    spellings: dict[int, dict[str, str]] = {}
    for label, name in zip(labels, names, strict=True):
        spellings.setdefault(label, {}).setdefault(name.casefold(), name)
    uses = Counter(key for own in spellings.values() for key in own)
    return {
        label: name
        for label, own in spellings.items()
        for key, name in own.items()
        if len(own) == uses[key] == 1 and name and not name.isdecimal()
    }


def _groups_match_names(files: list[Annotation]) -> bool:
    """Whether groups and names match one to one within each file. The names then decide."""
    pairs = [{(roi.group, _stem(roi).casefold()) for roi in file.rois} for file in files]
    return all(
        len(own) == len(dict(own)) == len({name for _, name in own if name}) for own in pairs
    )


def _require_named(files: list[Annotation]) -> None:
    for file in files:
        if not any(map(_title, file.rois)):
            raise InputError(
                f"The ROIs of {file.path} have no names, and those of the other files have. Give "
                "the ROIs of one texture the same name in every file."
            )


def _notes_on_merging(rois: list[Any], labels: list[int]) -> list[str]:
    """Notes on ROIs that got one label although their names differ, or that have no name.

    A suffix such as "-1" needs no note, since ImageJ adds it to a name that is taken. Any other
    number may have been meant to tell textures apart.
    """
    merged: dict[int, dict[str, None]] = {}
    for roi, label in zip(rois, labels, strict=True):
        merged.setdefault(label, {})[re.sub(r"(-\d+)+$", "", _title(roi)).casefold()] = None
    notes = [
        f"The ROIs {' and '.join(list(own)[:2])} were taken as one label. To keep them apart, "
        "give them names that differ in more than a number."
        for own in merged.values()
        if len(own) > 1
    ]
    if any("" in own for own in merged.values()):
        notes.append(
            "The ROIs that have no name were taken as one label. Name them if they differ."
        )
    return notes


def _drawn(annotation: Annotation, source: Source) -> tuple[Labels, tuple[str, ...]]:
    """Draw the ROIs as a label image, and return it with notes on what was assumed.

    It is (y, x), unless a ROI lies on a particular frame. Then it has the shape of `source`.
    """
    axes, frames, name = source.frame_axes, source.frame_shape, annotation.path.name
    n_channels = source.data.shape[source.axes.index("C")] if "C" in source.axes else 1
    positions = [position_of(roi, axes, frames, n_channels) for roi in annotation.rois]
    notes: tuple[str, ...] = ()
    if annotation.role == "mask" and len(set(positions)) == 1 and any(positions[0]):
        positions = [(0,) * len(axes)] * len(positions)
        notes = (f"The mask {name} was drawn on one frame, and is used for all of them.",)
    elif not axes and len(_frames_stated(annotation.rois, n_channels)) > 1:
        notes = (f"The ROIs of {name} lie on several frames, and were all drawn on this plane.",)
    shape = source.shape if any(map(any, positions)) else source.plane_shape
    labels = np.zeros(shape, np.min_scalar_type(max(MAX_LABEL, *annotation.labels)))
    least_width, is_empty = _LEAST_STROKE_WIDTH if annotation.role == "strokes" else 1, True
    for roi, label, position in zip(annotation.rois, annotation.labels, positions, strict=True):
        for at, size in zip(position, frames, strict=True):
            if at > size:
                raise InputError(f"It has a ROI on frame {at}, and the image has {size}.")
        planes = labels[tuple(at - 1 if at else slice(None) for at in position[: len(shape) - 2])]
        for window, inside in pixels_of(roi, source.plane_shape, least_width):
            planes[..., *window][..., inside] = label
            is_empty &= not inside.any()
    if is_empty:
        raise InputError("Its ROIs lie outside the image. Give those that were drawn on it.")
    return labels, notes


def _frames_stated(rois: Sequence[Any], n_channels: int) -> set[int]:
    return {position_of(roi, "T", (1,), n_channels)[0] for roi in rois} - {0}
