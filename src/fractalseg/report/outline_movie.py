"""A stack as a movie, with the outlines of its regions."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw

from fractalseg.errors import InputError
from fractalseg.images.annotations import label_colour
from fractalseg.images.source import Source
from fractalseg.io.formats.movies import require_pyav
from fractalseg.io.results import explaining
from fractalseg.io.staging import whole_file
from fractalseg.report.overview import display_range, painted, titles_and_font

_CONTAINERS = {".mp4": "mp4", ".mov": "mov", ".avi": "avi", ".mkv": "matroska"}
_QUALITY = {"libx264": {"crf": "18", "preset": "veryfast"}, "mpeg4": {"b": "8M"}}
_LONGEST_SIDE, _SHORTEST_SIDE, _CAPTION = 1920, 400, 24  # pixels
_SECONDS = 10  # that a movie should last, at 2 to 25 frames a second


def write_movie(
    source: Source, labels: Any, regions: pd.DataFrame, path: Path, overwrite: bool
) -> Generator[float, None, Path]:
    """Write the movie whole or not at all, and yield the share done after each frame."""
    if not source.frame_shape:
        raise InputError("A movie needs a stack, and this is one plane. See its overview.png.")
    if path.suffix.lower() not in _CONTAINERS:
        raise InputError(f"{path.name} is no name for a movie. End it in {', '.join(_CONTAINERS)}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Overwrite it, or choose another name.")
    av, frames = require_pyav(), list(np.ndindex(source.frame_shape))
    limits = display_range(
        np.stack([source.read(frames[k])[::4, ::4] for k in (0, len(frames) // 2, -1)])
    )
    with (
        explaining(path),
        whole_file(path) as staging,
        av.open(str(staging), "w", _CONTAINERS[path.suffix.lower()]) as movie,
    ):
        codec = "libx264" if "libx264" in av.codecs_available else "mpeg4"
        rate = int(np.clip(len(frames) // _SECONDS, 2, 25))
        stream = movie.add_stream(codec, rate, _QUALITY[codec])
        for number, (frame, (_, rows)) in enumerate(
            zip(frames, regions.groupby("frame"), strict=True)
        ):
            picture = _picture(source.read(frame), np.asarray(labels[frame]), limits, rows)
            if not number:
                stream.codec_context.width, stream.codec_context.height = picture.size
            movie.mux(stream.encode(av.VideoFrame.from_image(picture)))
            yield number / len(frames)
        movie.mux(stream.encode())
    return path


def _picture(
    plane: Any, labels: Any, limits: tuple[float, float], rows: pd.DataFrame
) -> Image.Image:
    stride, zoom = -(-max(plane.shape) // _LONGEST_SIDE), -(-_SHORTEST_SIDE // max(plane.shape))
    plane, labels = (
        part[::stride, ::stride].repeat(zoom, 0).repeat(zoom, 1) for part in (plane, labels)
    )
    grey = np.nan_to_num((plane - limits[0]) / (limits[1] - limits[0])).clip(0, 1) * 255
    height, width = (side + side % 2 for side in plane.shape)  # H.264 needs even sides
    picture = Image.new("RGB", (width, height + _CAPTION))
    picture.paste(Image.fromarray(painted(grey, labels, fill=0)))
    first, pen, left = rows.iloc[0], ImageDraw.Draw(picture), 4.0
    titles, font = titles_and_font(rows, 14)
    captions = [(f"{first['time']:g} s" if "time" in rows else f"frame {first['frame']}", "white")]
    captions += [
        (f"{title}: {row.area_fraction:.0%}", label_colour(row.label))
        for row, title in zip(rows.itertuples(), titles, strict=True)
    ]
    for text, colour in captions:
        pen.text((left, height + 4), text, colour, font)
        left += pen.textlength(text, font) + 16
    return picture
