"""A picture of a result at a glance: the regions over the image, then v and h."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw, ImageFont

from fractalseg.arrays import Array, Floats, Labels
from fractalseg.images.source import Source
from fractalseg.images.tiling import DEFAULT_TILE
from fractalseg.report.wording import leading_figure

PANEL_SIDE = 640
# Okabe and Ito's colours, which stay apart for colour-blind readers, and five more.
PALETTE = (
    "#56b4e9",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#f0e442",
    "#d55e00",
    "#0072b2",
    "#9b6bff",
    "#a6d854",
    "#ff6b6b",
    "#40e0d0",
    "#b08050",
)
_CAPTION = 24  # the height of a line of text, in pixels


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
    pen, font = ImageDraw.Draw(sheet), font_for_names(15)
    for index, (caption, panel) in enumerate(panels.items()):
        pen.text((index * column + 4, 4), caption, "black", font)
        enlarged = Image.fromarray(panel).resize((width, height), Image.Resampling.NEAREST)
        sheet.paste(enlarged, (index * column + 4, _CAPTION))
    figure = leading_figure(regions)
    title, hursts = figure.title.replace("Ĥ", "H"), figure.texts(rows)  # Pillow's font has no Ĥ
    for index, (row, hurst) in enumerate(zip(rows.itertuples(), hursts, strict=True), start=1):
        top = height + _CAPTION * index + 6
        pen.rectangle((4, top, 20, top + 16), label_colour(row.label))
        text = f"{title_of(row)}:  {title} = {hurst},  {row.area_fraction:.1%} of the area"
        pen.text((28, top), text, "black", font)
    caption = figure.caption(regions).replace("Ĥ", "H")
    pen.text((4, height + _CAPTION * (1 + len(rows)) + 6), caption, "black", font)
    sheet.save(path, compress_level=1)


def label_colour(label: int) -> str:
    return PALETTE[(label - 1) % len(PALETTE)]


def display_range(values: Array) -> tuple[float, float]:
    """Limits that ignore outliers, and are never equal."""
    sample = values.ravel()[:: 1 + values.size // 20_000 | 1]
    sample = sample[np.isfinite(sample)]
    low, high = np.percentile(sample, [1, 99]).tolist() if sample.size else (0.0, 1.0)
    return low, max(high, low + 1e-3)


def stride_for(shape: tuple[int, ...]) -> int:
    """The step between the rows and columns that are kept, so that a plane fits a panel."""
    return -(-max(shape[-2:]) // PANEL_SIDE)


def thumbnail(plane: Floats) -> Array:
    """An 8-bit grey panel of a plane."""
    stride = stride_for(plane.shape)
    return _bytes(plane[::stride, ::stride])


def read_thumbnail(plane: Source) -> Array:
    """The `thumbnail` of a plane, read in windows since it may not fit in memory."""
    stride = stride_for(plane.plane_shape)
    side = stride * (DEFAULT_TILE // stride)
    rows, columns = (
        [slice(start, start + side) for start in range(0, size, side)] for size in plane.plane_shape
    )
    windows = [
        [plane.read(window=(y, x))[::stride, ::stride].copy() for x in columns] for y in rows
    ]
    return thumbnail(np.block(windows))


def title_of(row: Any) -> str:
    """A region's label, and its name if it has one."""
    return f"{row.label} {getattr(row, 'name', '')}".strip()


def font_for_names(size: int) -> Any:
    """Pillow's own font has little beyond ASCII, so a system's is better where there is one."""
    for file in ("Arial Unicode.ttf", "DejaVuSans.ttf", "arial.ttf"):
        with suppress(OSError):
            return ImageFont.truetype(file, size)
    return ImageFont.load_default(size)


def painted(picture: Array, labels: Labels, fill: float = 0.25) -> Array:
    """A (y, x) picture of greys to 255 as RGB, with regions outlined and filled by `fill`."""
    palette = np.array([list(bytes.fromhex(colour[1:])) for colour in PALETTE])
    opacity = np.full(labels.shape, fill, float)
    opacity[1:][labels[1:] != labels[:-1]] = opacity[:-1][labels[1:] != labels[:-1]] = 1
    beside = labels[:, 1:] != labels[:, :-1]
    opacity[:, 1:][beside] = opacity[:, :-1][beside] = 1
    opacity = (opacity * (labels > 0))[..., None]
    colours = palette[(labels.astype(int) - 1) % len(PALETTE)]
    return np.asarray(picture[..., None] * (1 - opacity) + colours * opacity, np.uint8)


def _bytes(values: Floats) -> Array:
    low, high = display_range(values)
    return np.asarray(np.nan_to_num((values - low) / (high - low)).clip(0, 1) * 255, np.uint8)
