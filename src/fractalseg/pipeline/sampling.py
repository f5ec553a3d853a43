"""A small plane that stands for a large one, for the search and for what its tiles must know."""

import math
from dataclasses import replace

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, WHOLE_PLANE, Array, Floats, Labels, Window
from fractalseg.compute.threads import split
from fractalseg.features.plane_features import PlaneFeatures
from fractalseg.images.annotations import LabelImage, labels_in
from fractalseg.images.marks import Marks
from fractalseg.images.source import Source
from fractalseg.images.tiling import UNTILED, WHOLE_PIXELS, Tile
from fractalseg.pipeline.pieces import Context, Piece
from fractalseg.preprocess.specimen import Margins, dark_surround, left_out_note, not_specimen

PATCH = 256
PATCHES = 64
GUTTER = 16  # missing pixels between patches, so that no filter mixes two of them
SAMPLE_PIXELS = 1 << 20
_STRIP = 128
_LEAST_VALID = 0.25
_OVERVIEW_SIDE = 1024


def survey(plane: Piece) -> tuple[Piece, Context]:
    """What stands for a plane that is cut into tiles, and the context that they need.

    Raises a BlankImageError if the plane has no texture.
    """
    context = _find_margins(plane)
    whole, _ = stand_in(replace(plane, context=context), None)
    contrast, zoomed = (piece.features.plane.contrast for piece in (whole, whole.zoomed))
    return whole, context._replace(contrast=contrast, zoomed_contrast=zoomed)


def stand_in(
    plane: Piece, strokes: Marks | None, count: int = PATCHES
) -> tuple[Piece, Marks | None]:
    height, width = plane.source.plane_shape
    count = max(round(count / max(*plane.zoom or (1, 1), 1) ** 2), 4)
    if height * width <= WHOLE_PIXELS * count / PATCHES:
        return plane, strokes
    context = plane.context or _find_margins(plane)
    down = int(np.clip(round(np.sqrt(count * height / width)), 1, min(count, -(-height // PATCH))))
    zones = [
        [
            (slice(*rows), slice(*columns))
            for columns in split(width, min(count // down, width // 16))
        ]
        for rows in split(height, down)
    ]
    windows = [[_patch_in(plane, strokes, zone) for zone in row] for row in zones]
    return collage(
        [
            [
                (
                    plane.cut(Tile(w, WHOLE_PLANE, w, WHOLE_EXTENT), context),
                    strokes and strokes.crop(w),
                )
                for w in row
            ]
            for row in windows
        ]
    )


def _patch_in(plane: Piece, strokes: Marks | None, zone: Window) -> Window:
    sizes = [span.stop - span.start for span in zone]
    centre = [size // 2 for size in sizes]
    for drawing in (strokes, plane.mask):
        if drawing is not None and (drawn := drawing.crop(zone).read()).any():
            labels = np.unique(drawn[drawn > 0]) if drawing is strokes else None
            turn = int(zone[0].start // sizes[0] + zone[1].start // sizes[1])
            wanted = drawn > 0 if labels is None else drawn == labels[turn % len(labels)]
            if not wanted[tuple(centre)]:
                found = np.flatnonzero(wanted)
                centre = list(divmod(int(found[len(found) // 2]), sizes[1]))
            break
    rows, columns = (
        slice(
            start := span.start + max(0, min(middle - PATCH // 2, size - PATCH)),
            start + min(PATCH, size),
        )
        for span, middle, size in zip(zone, centre, sizes, strict=True)
    )
    return rows, columns


def collage(parts: list[list[tuple[Piece, Marks | None]]]) -> tuple[Piece, Marks | None]:
    first = parts[0][0][0]
    height, width = np.max([part.source.plane_shape for row in parts for part, _ in row], axis=0)

    def padded(array: Array, fill: float) -> Array:
        extra = (0, height + GUTTER - array.shape[0]), (0, width + GUTTER - array.shape[1])
        return np.pad(array, extra, constant_values=fill)

    def inside(part: Piece) -> Array:
        kept = np.ones(part.source.plane_shape, bool) if part.mask is None else part.mask.read() > 0
        if part.context and part.context.margins:
            kept &= ~part.context.margins.unreliable
        return padded(kept, 0)

    def drawn(part: Piece, marks: Marks | None) -> Array:
        return padded(marks.read() if marks else np.zeros(part.source.plane_shape, np.uint8), 0)

    channels = [
        np.block(
            [[padded(part.source.read_channel(k), np.nan) for part, _ in row] for row in parts]
        )
        for k in range(first.source.n_analysed)
    ]
    mask = LabelImage(np.block([[inside(part) for part, _ in row] for row in parts]), "mask")
    source = first.source.with_channels(np.stack(channels))
    strokes = Marks.of(np.block([[drawn(*part) for part in row] for row in parts]))
    return replace(
        first, source=source, mask=mask, context=Context(), tile=UNTILED
    ), strokes or None


def learning_sample(
    features: PlaneFeatures, strokes: Labels | None
) -> tuple[PlaneFeatures, Labels | None]:
    valid = features.plane.valid
    share = np.sqrt(SAMPLE_PIXELS / np.count_nonzero(valid))
    if share > 0.75:
        return features, strokes
    rows, columns = (
        _strips(side, share, None if strokes is None else np.count_nonzero(strokes, axis=1 - axis))
        for axis, side in enumerate(valid.shape)
    )
    kept = None if strokes is None else strokes[np.ix_(rows, columns)]
    if strokes is not None and kept is not None and not _keeps_every_label(strokes, kept):
        return features, strokes
    sample = features.sampled(rows, columns)
    if np.count_nonzero(sample.plane.valid) < _LEAST_VALID * SAMPLE_PIXELS:
        return features, strokes
    return sample, None if kept is None else kept * sample.plane.valid


def _strips(side: int, share: float, drawn: Array | None) -> Array:
    count = max(round(share * side / _STRIP), 2)
    if count * _STRIP >= side:
        return np.arange(side)
    starts = np.linspace(0, side - _STRIP, count).astype(int)
    if drawn is not None:
        covered = np.convolve(drawn, np.ones(_STRIP, int), "valid")
        for zone, (low, high) in enumerate(split(side, count)):
            starts[zone] = low + covered[low : high - _STRIP + 1].argmax()
    return np.asarray(starts[:, None] + np.arange(_STRIP)).ravel()


def _keeps_every_label(strokes: Labels, kept: Labels) -> bool:
    return all(np.sum(kept == k) > 0.2 * np.sum(strokes == k) + 50 for k in labels_in(strokes))


def _find_margins(plane: Piece) -> Context:
    """What is not the specimen. Of a plane too large to read, only a surround can be told."""
    source = plane.source
    if not plane.settings.specimen_only:
        return Context()
    if math.prod(source.plane_shape) <= WHOLE_PIXELS:
        return Context(margins=not_specimen(source.read()))
    stride = -(-min(source.plane_shape) // _OVERVIEW_SIDE)
    overview = _read_overview(source, stride)
    above_bar = np.s_[: None if source.bar_top is None else source.bar_top // stride]
    with np.errstate(all="ignore"):
        surround = dark_surround(overview[above_bar])
    if surround is None:
        return Context()
    outside, unreliable = np.zeros((2, *overview.shape), bool)
    outside[above_bar], unreliable[above_bar] = surround
    margins = Margins(outside, unreliable, left_out_note(["the dark surround"]))
    return Context(margins=margins, stride=stride)


def _read_overview(source: Source, stride: int) -> Floats:
    """Every so many rows and columns of a plane, which is read a few rows at a time."""
    rows = source.crop((slice(None, None, stride), slice(None)))
    starts = range(0, rows.plane_shape[0], 32)
    return np.concatenate(
        [rows.read(window=np.s_[top : top + 32, :])[:, ::stride].copy() for top in starts]
    )
