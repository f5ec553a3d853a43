"""Find what software draws on a picture: a scale bar, and lines of text such as a time stamp."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fractalseg.arrays import Floats, Mask, Window

RIM = 0.3  # of a side; stamps lie this near the border
PADDING = 4  # pixels, for their smoothed edges and any shadow
MOST_MARKS = 300  # more marks of full ink are the specimen's own
_LEAST_GLYPHS = 3


class _Mark(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int
    fill: float  # of its box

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
    for ink in (float(np.nanmax(image)), float(np.nanmin(image))):
        if ink != middle:
            share = (image - middle).astype(np.float32) / np.float32(ink - middle)
            boxes += [box for box in _drawn(share) if _is_at_rim(box, image.shape)]
    return [
        np.s_[
            max(box.top - PADDING, 0) : box.bottom + PADDING,
            max(box.left - PADDING, 0) : box.right + PADDING,
        ]
        for box in boxes
    ]


def _drawn(share: Floats) -> Iterator[_Mark]:
    """`share` is 1 in full ink, and 0 at the picture's median."""
    if np.count_nonzero(share > 0.97) < 20:  # a texture reaches its extreme once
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
    """A sign that is no letter, such as =, cuts a few letters off from their line."""
    level = [mark for mark in marks if mark.top >= box.top - 2 and mark.bottom <= box.bottom + 2]
    for mark in sorted(level, key=lambda mark: abs(mark.left + mark.right - box.left - box.right)):
        if max(mark.left - box.right, box.left - mark.right) <= 2 * box.height:
            box = _around([box, mark])
    return box


def _marks(share: Floats) -> list[_Mark]:
    parts, _ = ndimage.label(share > 0.65, np.ones((3, 3)))
    inked, boxes = np.unique(parts[share > 0.9]), ndimage.find_objects(parts)
    marks = []
    for number in inked.tolist():
        rows, columns = box = boxes[number - 1]
        if rows.stop - rows.start + columns.stop - columns.start > 5:
            fill = float(np.mean(parts[box] == number))
            marks.append(_Mark(rows.start, rows.stop, columns.start, columns.stop, fill))
    return marks


def _is_bar(mark: _Mark, share: Floats) -> bool:
    """Long, and with a row of full ink from end to end; it may have ticks."""
    if not (24 <= mark.width < 0.8 * share.shape[1] and mark.width >= 4 * mark.height):
        return False
    box = share[mark.top : mark.bottom, mark.left : mark.right]
    inked = (box > 0.9).mean(axis=1)
    return bool(inked.max() > 0.85 and np.mean((inked > 0.8) | (inked < 0.25)) > 0.9)


def _lines(glyphs: list[_Mark]) -> list[list[_Mark]]:
    """Marks that follow each other at one height. A thin letter may be in several pieces."""
    lines: list[list[_Mark]] = []
    for glyph in sorted(glyphs, key=lambda mark: mark.left):
        for line in lines:
            box = _around(line)
            height = max(box.height, glyph.height)
            together = max(box.bottom, glyph.bottom) - min(box.top, glyph.top)
            if together <= 1.3 * height and glyph.left - box.right <= 1.5 * height:
                line.append(glyph)
                break
        else:
            lines.append([glyph])
    return lines


def _is_text(line: list[_Mark], share: Floats) -> bool:
    """Letters stand on a line, are thin and sharp, and have their ink to themselves."""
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
