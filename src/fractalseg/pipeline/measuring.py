"""What needs the labels of a whole plane or volume: removing specks, and splitting objects.

Labels from another tool are measured here too. The functions are generators, which yield the share
of their work that is done.
"""

from collections import Counter
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from fractalseg.arrays import Array, Labels, Mask, Window
from fractalseg.errors import BlankImageError, InputError
from fractalseg.images.annotations import LabelImage
from fractalseg.images.marks import Marks
from fractalseg.measures.geometry.numbering import find_objects, frame_groups
from fractalseg.measures.geometry.objects import Geometry
from fractalseg.measures.geometry.runs import Frame, Runs, row_bands, without_specks
from fractalseg.measures.sums import LEAST_OBJECT, Sums, region_sums
from fractalseg.measures.tables import Tables, plane_tables, stack_tables, with_objects
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.pieces import Piece, Pieces
from fractalseg.pipeline.sampling import survey
from fractalseg.preprocess.plane import Kept
from fractalseg.settings import MAX_REGIONS, MinArea, Settings

# Labels count as the regions inside a mask only if two of them share an outline that is longer than
# this share of the mask's own. The two halves of a disc reach 1/4.
_LEAST_INTERFACE = 0.2


def remove_specks(
    labels: Any,
    axes: str,
    min_area: MinArea,
    kept: Marks | None,
    write: Callable[[Frame, Window, Array], None],
) -> Generator[float, None, None]:
    """Write `labels` without their specks. Those under the `kept` marks stay."""
    groups = frame_groups(labels.shape, axes)
    for done, frames in enumerate(groups):
        runs, protected = Runs.of(labels, frames), [np.zeros(0, int)]
        for number, frame in enumerate(frames):
            if kept is not None:
                rows, columns = np.divmod(kept.frame(frame).positions, labels.shape[-1])
                protected.append(runs.at(runs.positions(number, rows, columns)))
        runs = without_specks(runs, min_area, np.concatenate(protected))
        for number, frame in enumerate(frames):
            for top, bottom in row_bands(labels.shape):
                band = np.s_[top:bottom, :]
                write(frame, band, runs.paint(runs.labels, band, [number])[0])
        yield done / len(groups)


def split_objects(
    tables: Tables, pieces: Pieces, settings: Settings, labels: Any
) -> Generator[float, None, Tables]:
    """`tables` with the objects that `settings.split` gives. The regions stay as they are."""
    source = pieces.source
    groups, is_volume = frame_groups(source.shape, source.frame_axes), "Z" in source.frame_axes
    regions, parts = np.unique(tables.regions["label"]), []
    for number, frames in enumerate(groups):
        yield (progress := number / len(groups))
        runs = find_objects(labels, frames, settings, source.calibration)
        sums = Sums.joined([])
        if not is_volume:
            sums = yield from _object_sums(pieces, frames[0], runs, regions, progress)
        planes = [source.frame(frame) for frame in frames]
        geometry = Geometry(runs, regions, source.calibration, planes, is_volume=is_volume)
        parts.append(geometry.objects_table(sums, settings))
    return with_objects(tables, source, groups, parts)


def measure_labels(document: Document, labels: Any) -> Generator[float, None, Tables]:
    """Measure each non-zero label from another tool. `_background_label` decides what 0 is."""
    if labels is None:
        raise InputError("There are no labels to measure. Give an array of the image's shape.")
    pieces = Pieces.of(document)
    source, frames = pieces.source, pieces.frames
    settings = document.settings.replace(octaves=pieces.settings.octaves)
    drawn = LabelImage.covering(source.shape, labels, "label image")
    planes, blank, background = {}, None, _background_label(drawn, frames)
    # Volumes and splitting read the labels a second time, without the pixels that were not
    # analysed.
    is_copied = "Z" in source.frame_axes or bool(settings.split)
    measured = np.zeros(source.shape, np.uint8) if is_copied else labels
    for number, frame in enumerate(frames):
        own = drawn.frame(frame).read()
        found = yield from _plane_sums(pieces, frame, own.__getitem__, number / len(frames))
        own, blank = own * found.seen, blank or found.blank
        if background is not None:
            own = np.where(found.seen & (own == 0), background, own)
        if is_copied:
            measured = measured.astype(np.promote_types(measured.dtype, own.dtype), copy=False)
            measured[frame] = own
        if found.contrast is not None:
            plane = source.frame(frame)
            planes[frame] = plane_tables(plane, settings, own, (), found.sums, found.contrast)
    if blank is not None and not planes:
        raise blank
    tables = stack_tables(source, measured, planes)
    if settings.split:
        tables = yield from split_objects(tables, pieces, settings, measured)
    return tables.named(document.names)


class _PlaneSums(NamedTuple):
    sums: Sums
    contrast: float | None  # None if the whole plane is blank
    seen: Mask  # the pixels that were analysed
    blank: BlankImageError | None  # from any tile


def _kept_for_measuring(piece: Piece, labels: Labels) -> Kept:
    """What the user has labelled is never taken for a stamp or a surround."""
    margins = piece.features.plane.found.get(Kept.MARGINS)
    if margins is not None and labels[margins].any():
        return Kept.FLAT_LABELS | Kept.MARGINS
    return Kept.FLAT_LABELS


def _plane_sums(
    pieces: Pieces, frame: Frame, labels_in: Callable[[Window], Labels], progress: float
) -> Generator[float, None, _PlaneSums]:
    sums, contrast, blank = [], None, None
    seen = np.zeros(pieces.source.plane_shape, bool)
    try:
        parts = _pieces_of(pieces, frame)
    except BlankImageError as error:
        return _PlaneSums(Sums.joined([]), None, seen, error)
    for piece in parts:
        yield progress
        tile = piece.tile
        own = labels_in(tile.window)
        try:
            features = piece.keeping(_kept_for_measuring(piece, own))
        except BlankImageError as error:
            blank = error
            continue
        contrast, labelled = features.plane.contrast, features.plane.labelled
        seen[tile.target] = labelled[tile.core]
        sums.append(region_sums(features, own * labelled, tile.core).moved_to(tile.target))
    return _PlaneSums(Sums.joined(sums), contrast, seen, blank)


def _pieces_of(pieces: Pieces, frame: Frame) -> Iterator[Piece]:
    plane = pieces.plane(frame)
    if not pieces.tiles:
        return iter([plane])
    _, context = survey(plane)
    return (plane.cut(tile, context) for tile in pieces.tiles)


def _object_sums(
    pieces: Pieces, frame: Frame, runs: Runs, regions: Array, progress: float
) -> Generator[float, None, Sums]:
    """The sums of a plane in which each object that is large enough for Ĥ has its own label."""
    is_large = runs.areas >= LEAST_OBJECT
    numbers = np.where(is_large, is_large.cumsum() + 1, 1) * np.isin(runs.owners, regions)
    if numbers.max() <= 1:
        return Sums.joined([])
    by_run = numbers.astype(np.min_scalar_type(numbers.max()))[runs.objects]
    found = yield from _plane_sums(
        pieces, frame, lambda part: runs.paint(by_run, part)[0], progress
    )
    return found.sums


def _background_label(labels: LabelImage, frames: list[Frame]) -> Any:
    """A spare label for 0 if it lies around objects, so that outlines against it count; or None.

    0 is instead what was left out if the labels look like a segmentation's regions: they are few,
    each touches another, and they meet each other or the image's border along much of their edge.
    """
    present, border, shared = set[int](), 0, Counter[tuple[int, int]]()
    for frame in frames:
        plane = labels.frame(frame).read()
        runs = Runs.of(plane)
        present.update(np.unique(runs.labels[runs.labels > 0]).tolist())
        border += int(np.count_nonzero(plane[[0, -1]]) + np.count_nonzero(plane[:, [0, -1]]))
        for shift in (1, runs.row_shift) if len(present) <= MAX_REGIONS else ():
            first, second, _, lengths = runs.contacts(shift)
            names, ranks = np.unique(runs.labels, return_inverse=True)
            sums = np.zeros((len(names), len(names)))
            np.add.at(sums, (ranks[first], ranks[second]), lengths)
            for a, b in np.argwhere(np.triu(sums + sums.T, 1)).tolist():
                shared[int(names[a]), int(names[b])] += sums[a, b] + sums[b, a]
    contacts = {pair: length for pair, length in shared.items() if pair[0]}
    against_0 = shared.total() - sum(contacts.values()) - border  # runs have 0 beyond the border
    if (
        0 < len(present) <= MAX_REGIONS
        and present == {label for pair in contacts for label in pair}
        and max(contacts.values()) > _LEAST_INTERFACE * (against_0 - border)
    ):
        return None
    spare = max(present, default=0) + 1
    return np.min_scalar_type(spare).type(spare) if spare < 2**32 else np.int64(spare)
