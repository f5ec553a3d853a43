"""Find what software draws on a picture: a scale bar, and lines of text such as a time stamp."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Mask, Window

RIM = 0.3  # of a side; stamps lie this near the border
PADDING = 4  # pixels, for their smoothed edges and any shadow
MOST_MARKS = 300  # with more marks of full ink than this, they belong to the specimen
_LEAST_GLYPHS = 3
_STRAIGHT = 5  # pixels


class _Mark(NamedTuple):
    """A connected patch of ink, or a line of them, by its bounding box in pixels."""

    top: int
    bottom: int
    left: int
    right: int
    fill: float  # the share of its box that is ink

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left


def stamps(image: Floats) -> list[Window]:
    """Boxes around all that is drawn in the brightest or the darkest level."""
    sample = image[::4, ::4]
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        return []
    middle, boxes = float(np.median(sample)), []
    for ink in (float(np.fmax.reduce(image, None)), float(np.fmin.reduce(image, None))):
        if ink != middle and _has_straight_edges(
            image, middle + 0.9 * (ink - middle), ink > middle
        ):
            share = np.subtract(image, middle, dtype=np.float32) / np.float32(ink - middle)
            boxes += [box for box in _drawn(share) if _is_at_rim(box, image.shape)]
    return [
        np.s_[
            max(box.top - PADDING, 0) : box.bottom + PADDING,
            max(box.left - PADDING, 0) : box.right + PADDING,
        ]
        for box in boxes
    ]


def _has_straight_edges(image: Floats, level: float, is_bright: bool) -> bool:
    """A quick test: bars and letters have straight edges, which a texture's highlights lack."""
    ink = np.flatnonzero(image > level if is_bright else image < level)
    if len(ink) < 20:
        return False
    pixels, width, sign = image.ravel(), image.shape[1], 1 if is_bright else -1
    faint = level - 0.55 * (level - float(np.nanmedian(image[::16, ::16])))
    count = 0
    for along, across in ((1, width), (width, 1)):
        edge = ink[sign * pixels.take(ink + 2 * across, mode="clip") < sign * faint]
        for step in range(1, _STRAIGHT):
            here = edge + step * along
            is_inked = sign * pixels.take(here, mode="clip") > sign * level
            edge = edge[
                is_inked & (sign * pixels.take(here + 2 * across, mode="clip") < sign * faint)
            ]
        count += len(edge)
    return count >= 2


def _drawn(share: Floats) -> Iterator[_Mark]:
    """Yield the boxes of scale bars and of lines of text.

    `share` is the picture, scaled to be 1 in full ink and 0 at its median.
    """
    if np.count_nonzero(share > 0.97) < 20:  # in a texture, few pixels are near the extreme
        return
    marks = _marks(share)
    bars = [mark for mark in marks if _is_bar(mark, share)]
    yield from bars
    glyphs = [m for m in marks if 3 <= m.height <= len(share) / 6 and m.width <= 4 * m.height]
    for line in _lines(glyphs) if len(marks) <= MOST_MARKS else ():
        box = _around(line)
        is_caption = any(_is_beside(box, bar) for bar in bars)
        if len(line) >= (2 if is_caption else _LEAST_GLYPHS) and (
            is_caption or _is_text(line, share)
        ):
            box = _with_rest_of_line(box, marks)
            # The tails of letters, and dots and units that are too thin to be marks.
            reach = box.height // 2 + 2 * is_caption
            yield _Mark(
                box.top - reach // 2, box.bottom + reach, box.left - reach, box.right + reach, 1
            )


def _with_rest_of_line(box: _Mark, marks: list[_Mark]) -> _Mark:
    """Widen `box` over the nearby marks at its height.

    A sign that is not taken for a letter, such as =, would otherwise cut the line short.
    """
    level = [mark for mark in marks if mark.top >= box.top - 2 and mark.bottom <= box.bottom + 2]
    for mark in sorted(level, key=lambda mark: abs(mark.left + mark.right - box.left - box.right)):
        if max(mark.left - box.right, box.left - mark.right) <= 2 * box.height:
            box = _around([box, mark])
    return box


def _marks(share: Floats) -> list[_Mark]:
    parts, _ = ndimage.label(share > 0.65, np.ones((3, 3)))
    pixels = np.flatnonzero(parts)
    owners, (rows, columns) = parts.ravel()[pixels], np.divmod(pixels, share.shape[1])
    order = np.argsort(owners, kind="stable")
    starts = np.flatnonzero(np.diff(owners[order], prepend=0))
    top, left = (np.minimum.reduceat(at[order], starts) for at in (rows, columns))
    bottom, right = (np.maximum.reduceat(at[order], starts) + 1 for at in (rows, columns))
    fill = np.diff(starts, append=len(order)) / ((bottom - top) * (right - left))
    kept = np.maximum.reduceat(share.ravel()[pixels[order]], starts) > 0.9
    kept &= bottom - top + right - left > 5
    return list(map(_Mark, *(part[kept].tolist() for part in (top, bottom, left, right, fill))))


def _is_bar(mark: _Mark, share: Floats) -> bool:
    """Whether a mark is a scale bar: long, and inked from end to end. It may have ticks."""
    if not (24 <= mark.width < 0.8 * share.shape[1] and mark.width >= 4 * mark.height):
        return False
    box = share[mark.top : mark.bottom, mark.left : mark.right]
    inked = (box > 0.9).mean(axis=1)
    return bool(inked.max() > 0.85 and np.mean((inked > 0.8) | (inked < 0.25)) > 0.9)


def _lines(glyphs: list[_Mark]) -> list[list[_Mark]]:
    """Marks that follow each other at one height. A thin letter may be in several pieces."""
    lines: list[list[_Mark]] = []
    boxes: list[_Mark] = []
    for glyph in sorted(glyphs, key=lambda mark: mark.left):
        for index, (top, bottom, _, right, _) in enumerate(boxes):
            if top > glyph.bottom or bottom < glyph.top:
                continue
            height = max(bottom - top, glyph.height)
            together = max(bottom, glyph.bottom) - min(top, glyph.top)
            if together <= 1.3 * height and glyph.left - right <= 1.5 * height:
                lines[index].append(glyph)
                boxes[index] = _around([boxes[index], glyph])
                break
        else:
            lines.append([glyph])
            boxes.append(glyph)
    return lines


def _is_text(line: list[_Mark], share: Floats) -> bool:
    """Whether marks look like letters: aligned, thin, sharp, and with little other ink nearby."""
    box, ends = _around(line), np.array([(mark.top, mark.bottom) for mark in line])
    aligned = (np.abs(ends[:, None] - ends).max(axis=2) <= 1).sum(axis=1) * (
        np.diff(ends)[:, 0] > 0.6 * box.height
    )

    def window(margin: int) -> Floats:
        rows = slice(max(box.top - margin, 0), box.bottom + margin)
        return share[rows, max(box.left - margin, 0) : box.right + margin]

    ink: Mask = window(3) > 0.75
    beside = ndimage.binary_dilation(ink, iterations=3) & ~ndimage.binary_dilation(
        ink, iterations=2
    )
    return bool(
        aligned.max() >= _LEAST_GLYPHS
        and box.height >= 6
        and np.median([mark.fill for mark in line]) < 0.7
        and np.mean(window(3)[ink] > 0.9) > 0.4
        and beside.any()
        and np.median(window(3)[beside]) < 0.3
        and np.sum(window(box.height // 2) > 0.9) < 1.3 * np.sum(window(0) > 0.9)
    )


def _around(marks: list[_Mark]) -> _Mark:
    top, bottom, left, right, _ = zip(*marks, strict=True)
    return _Mark(min(top), max(bottom), min(left), max(right), 1)


def _is_beside(box: _Mark, bar: _Mark) -> bool:
    gaps = (box.top - bar.bottom, bar.top - box.bottom, box.left - bar.right, bar.left - box.right)
    return max(gaps) <= 2 * box.height


def _is_at_rim(box: _Mark, shape: tuple[int, ...]) -> bool:
    spans = zip((box.top, box.left), (box.bottom, box.right), shape, strict=True)
    return any(stop <= RIM * side or start >= (1 - RIM) * side for start, stop, side in spans)
