"""A picture of a result at a glance: the regions over the image, then v and h."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw, ImageFont

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.images.annotations import PALETTE, label_colour, rgb_of
from fractalseg.images.source import Source
from fractalseg.images.tiling import DEFAULT_TILE
from fractalseg.io.array_files import write_png
from fractalseg.report.wording import leading_figure

PANEL_SIDE = 640
_CAPTION = 24  # the height of a line of text, in pixels
# Pillow's own font has little beyond ASCII. These come with macOS, Linux and Windows, and the last
# four have East Asian characters.
_FONTS = (
    *("Arial Unicode.ttf", "DejaVuSans.ttf", "arial.ttf"),
    *("msyh.ttc", "malgun.ttf", "NotoSansCJK-Regular.ttc", "wqy-microhei.ttc"),
)


def write_overview(
    path: Path, picture: Array, arrays: Mapping[str, Any], regions: pd.DataFrame
) -> None:
    """Draw the first plane of a result; `picture` is its `thumbnail`."""
    shape = arrays["labels"].shape
    first = (0,) * (len(shape) - 2) + (slice(None, None, stride_for(shape)),) * 2
    labels = np.asarray(arrays["labels"][first])
    panels = {"regions": painted(picture, labels)}
    for name in (name for name in ("v", "h") if name in arrays):
        values = np.asarray(arrays[name][first])
        panels["{}: {:.2f} (black) to {:.2f} (white)".format(name, *display_range(values))] = (
            _bytes(values)
        )
    zoom = max(1, 384 // max(labels.shape))
    height, width = (side * zoom for side in labels.shape)
    column = max(width, 300) + 8
    rows = regions[regions["frame"] == 0] if "frame" in regions else regions
    sheet = Image.new(
        "RGB", (max(len(panels) * column, 640), height + _CAPTION * (2 + len(rows)) + 8), "white"
    )
    pen, (titles, font) = ImageDraw.Draw(sheet), titles_and_font(rows, 15)
    for index, (caption, panel) in enumerate(panels.items()):
        pen.text((index * column + 4, 4), caption, "black", font)
        enlarged = Image.fromarray(panel).resize((width, height), Image.Resampling.NEAREST)
        sheet.paste(enlarged, (index * column + 4, _CAPTION))
    figure = leading_figure(regions)
    title, hursts = figure.title.replace("Ĥ", "H"), figure.texts(rows)  # Pillow's font has no Ĥ
    for index, (row, hurst) in enumerate(zip(rows.itertuples(), hursts, strict=True), start=1):
        top = height + _CAPTION * index + 6
        pen.rectangle((4, top, 20, top + 16), label_colour(row.label))
        text = f"{titles[index - 1]}:  {title} = {hurst},  {row.area_fraction:.1%} of the area"
        pen.text((28, top), text, "black", font)
    caption = figure.caption(regions).replace("Ĥ", "H")
    pen.text((4, height + _CAPTION * (1 + len(rows)) + 6), caption, "black", font)
    write_png(path, np.asarray(sheet))


def display_range(values: Array) -> tuple[float, float]:
    """Limits that ignore outliers, and are never equal."""
    sample = values.ravel()[:: 1 + values.size // 20_000 | 1]
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [1, 99]).tolist() if sample.size else (0.0, 1.0)
    return low, max(high, low + 1e-3)


def stride_for(shape: tuple[int, ...]) -> int:
    """The step between the rows and columns that are kept, so that a plane fits a panel."""
    return -(-max(shape[-2:]) // PANEL_SIDE)


def read_thumbnail(plane: Source) -> Array:
    """An 8-bit grey panel of a plane, read in windows since it may not fit in memory."""
    stride = stride_for(plane.plane_shape)
    side = stride * (DEFAULT_TILE // stride)
    rows, columns = (
        [slice(start, start + side) for start in range(0, size, side)] for size in plane.plane_shape
    )
    windows = [
        [plane.read(window=(y, x))[::stride, ::stride].copy() for x in columns] for y in rows
    ]
    return _bytes(np.block(windows))


def titles_and_font(rows: pd.DataFrame, size: int) -> tuple[list[str], Any]:
    """Each region's label and name, and the font that can draw the most of those names.

    A name that it cannot draw is left out, since it would show as a row of empty boxes.
    """
    names = list(rows["name"]) if "name" in rows else [""] * len(rows)
    font, drawn = _best_font(tuple(names), size)
    titles = [f"{label} {name}".strip() for label, name in zip(rows["label"], drawn, strict=True)]
    return titles, font


@lru_cache(16)
def _best_font(names: tuple[str, ...], size: int) -> tuple[Any, list[str]]:
    """A font, and the names with those emptied that it cannot draw."""
    fonts = []
    for file in _FONTS:
        with suppress(OSError):
            fonts.append(ImageFont.truetype(file, size))
    choices = [
        (font, [name if _can_draw(font, name) else "" for name in names])
        for font in (*fonts, ImageFont.load_default(size))
    ]
    return min(choices, key=lambda choice: choice[1].count(""))


def _can_draw(font: Any, text: str) -> bool:
    missing = bytes(font.getmask("\uffff"))  # no font has this character
    return all(c.isspace() or bytes(font.getmask(c)) != missing for c in set(text))


def painted(picture: Array, labels: Labels, fill: float = 0.25) -> Array:
    """A (y, x) picture of greys to 255 as RGB, with regions outlined and filled by `fill`."""
    is_outline = np.zeros(labels.shape, bool)
    for own, marks in ((labels, is_outline), (labels.T, is_outline.T)):
        differs = own[1:] != own[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    # The colour of each grey in each region. The first rows are for label 0, and the last for the
    # outlines.
    colours = np.array([rgb_of(label) for label in range(1, len(PALETTE) + 1)])[:, None]
    greys = np.arange(256)[None, :, None] * np.ones(3)
    table = np.vstack([greys, greys + fill * (colours - greys), colours + 0 * greys])
    rows = (labels.astype(np.intp) - 1) % len(PALETTE) + 1 + len(PALETTE) * is_outline
    places = 256 * rows * (labels > 0) + picture.astype(np.uint8)
    return np.asarray(table.astype(np.uint8).reshape(-1, 3).take(places, axis=0))


def _bytes(values: Floats) -> Array:
    low, high = display_range(values)
    return np.asarray(np.nan_to_num((values - low) / (high - low)).clip(0, 1) * 255, np.uint8)
