"""A small plane that stands for a large one, for the search and for what its tiles must know.

It is made of patches from all over the plane, in their order, so that uneven light keeps its shape.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fractalseg.arrays import WHOLE_EXTENT, WHOLE_PLANE, Array, Floats, Mask, Window
from fractalseg.compute.threads import split
from fractalseg.images.annotations import LabelImage
from fractalseg.images.marks import Marks
from fractalseg.images.source import Source
from fractalseg.images.tiling import UNTILED, WHOLE_PIXELS, Tile
from fractalseg.pipeline.pieces import Context, Piece
from fractalseg.preprocess.plane import Kept
from fractalseg.preprocess.specimen import Margins, dark_surround, left_out_note, not_specimen

SAMPLE_PIXELS = 1 << 20
PATCH = 128  # pixels; wide enough for the coarsest smoothing, and narrow enough to spread widely
_SEAM = 4  # pixels are left out on either side of a seam, so that no fine filter mixes two patches
_NARROW_ZONE = 4  # patches; no plane that is processed whole has wider zones
_LARGEST_SHARE = 0.75  # of each side; a sample with more would save too little
_OVERVIEW_SIDE = 1024  # about this many pixels across show a dark surround well enough


class Sample(NamedTuple):
    piece: Piece
    strokes: Marks | None


def survey(plane: Piece) -> tuple[Piece, Context]:
    """What stands for a plane that is cut into tiles, and the context that they need.

    Raises a BlankImageError if the plane has no texture.
    """
    context = _find_margins(plane)
    whole = stand_in(replace(plane, context=context), None).piece
    contrast, zoomed = (piece.features.plane.contrast for piece in (whole, whole.zoomed))
    return whole, context._replace(contrast=contrast, zoomed_contrast=zoomed)


def stand_in(plane: Piece, strokes: Marks | None) -> Sample:
    """The plane itself if it can be read whole, also as a model will enlarge it; or its sample."""
    if math.prod(plane.source.shape) * max(*plane.zoom or (1,), 1) ** 2 <= WHOLE_PIXELS:
        return Sample(plane, strokes)
    return sample(plane, strokes)


def sample_features(plane: Piece, strokes: Marks | None, kept: Kept) -> Sample:
    """The sample of a plane that has been read. It has the plane's units and valid pixels."""
    known = plane.keeping(kept).plane
    own = replace(plane, mask=LabelImage(known.valid, "mask"), context=Context(known.contrast))
    found = sample(own, strokes, SAMPLE_PIXELS * known.valid.size // int(known.valid.sum()))
    return Sample(plane, strokes) if found.piece is own else found


def sample(plane: Piece, strokes: Marks | None, pixels: int | None = None) -> Sample:
    """About so many `pixels` as the model sees them; or the plane, if it has not many more."""
    shape, zoom = plane.source.plane_shape, max(plane.zoom or (1,))
    share = math.sqrt(min((pixels or SAMPLE_PIXELS) / zoom**2, WHOLE_PIXELS) / math.prod(shape))
    if share > _LARGEST_SHARE:
        return Sample(plane, strokes)
    context, patch = plane.context or _find_margins(plane), round(PATCH / zoom)
    windows = _choose_windows(plane, strokes, share, patch)

    def cut(window: Window) -> Sample:
        piece = plane.cut(Tile(window, WHOLE_PLANE, window, WHOLE_EXTENT), context)
        return Sample(piece, None if strokes is None else strokes.crop(window))

    piece, drawn = collage([[cut(window) for window in row] for row in windows])
    return Sample(replace(piece, context=Context(context.contrast)), drawn)


def collage(parts: list[list[Sample]]) -> Sample:
    """One plane that has the rows of `parts` side by side, with what they leave out masked."""
    first = parts[0][0].piece
    height, width = np.max([part.piece.source.shape for row in parts for part in row], axis=0)

    def join(read: Callable[[Sample], Array], fill: float) -> Array:
        def padded(array: Array) -> Array:
            extra = (0, height - array.shape[0]), (0, width - array.shape[1])
            return np.pad(array, extra, constant_values=fill) if np.any(extra) else array

        return np.block([[padded(read(part)) for part in row] for row in parts])

    inside = join(lambda part: _analysed(part.piece), 0)
    for lines, side in ((inside, height), (inside.T, width)):
        for seam in range(side, len(lines), side):
            lines[seam - _SEAM : seam + _SEAM] = False
    channels = [
        join(lambda part: part.piece.source.read_channel(k), np.nan)  # noqa: B023 (called at once)
        for k in range(first.source.n_analysed)
    ]
    source, mask = first.source.with_channels(np.stack(channels)), LabelImage(inside, "mask")
    piece = replace(first, source=source, mask=mask, context=Context(), tile=UNTILED)
    if parts[0][0].strokes is None:
        return Sample(piece, None)
    return Sample(piece, Marks.of(join(lambda part: part.strokes.read(), 0) * inside))  # type: ignore[union-attr]


def _analysed(piece: Piece) -> Mask:
    inside = np.ones(piece.source.shape, bool) if piece.mask is None else piece.mask.read() > 0
    if piece.context is not None and piece.context.margins is not None:
        inside &= ~piece.context.margins.unreliable
    return inside


def _choose_windows(
    plane: Piece, strokes: Marks | None, share: float, patch: int
) -> list[list[Window]]:
    """A patch for each zone of a grid: near its middle, or on the zone's strokes or in its mask."""
    shape = plane.source.plane_shape
    sides = [min(patch, side) for side in shape]
    counts = [int(np.clip(round(share * side / patch), 2, None)) for side in shape]
    counts = [
        min(count, side // own) for count, side, own in zip(counts, shape, sides, strict=True)
    ]
    spans = [
        [slice(*span) for span in split(side, n)] for side, n in zip(shape, counts, strict=True)
    ]

    def around(marks: Marks, zone: Window) -> Window:
        """The window in the zone around the middle one of these marks."""
        middle = divmod(int(marks.positions[len(marks) // 2]), marks.shape[1])
        top, left = (
            min(max(span.start + at - side // 2, span.start), span.stop - side)
            for span, at, side in zip(zone, middle, sides, strict=True)
        )
        return np.s_[top : top + sides[0], left : left + sides[1]]

    windows: dict[tuple[int, int], Window] = {}
    kept, spare, random = Counter[int](), [], np.random.default_rng(0)

    def start_in(span: slice, side: int) -> int:
        """Near the middle of its zone, a patch lies in the sample as it does in the plane.

        In a wide zone it is moved, or it would meet the same place in every well or field.
        """
        room = max(span.stop - span.start - _NARROW_ZONE * side, 0) // 2
        return int((span.start + span.stop - side) // 2 + random.integers(-room, room + 1))

    for row, column in product(*map(range, counts)):
        zone = spans[0][row], spans[1][column]
        top, left = map(start_in, zone, sides)
        window = np.s_[top : top + sides[0], left : left + sides[1]]
        if strokes is not None and (own := strokes.crop(zone)):
            window = around(own.select(own.labels == min(own.present, key=kept.__getitem__)), zone)
            kept.update(strokes.crop(window).labels.tolist())
        else:
            spare.append((row, column))
            if plane.mask is not None and not plane.mask.read(window).any():
                inside = Marks.of(plane.mask.read(zone))
                window = around(inside, zone) if inside else window
        windows[row, column] = window
    # A label whose zones all went to others takes the place of a patch that has no strokes.
    whole = slice(0, shape[0]), slice(0, shape[1])
    if strokes is not None:
        missed = [label for label in strokes.present if not kept[label]]
        for label, place in zip(missed, spare, strict=False):
            windows[place] = around(strokes.select(strokes.labels == label), whole)
    return [[windows[row, column] for column in range(counts[1])] for row in range(counts[0])]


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
