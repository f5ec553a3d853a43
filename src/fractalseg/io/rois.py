"""ImageJ's regions of interest, from .roi files and RoiSet.zip: their pixels and their frames.

An area covers the pixels that ImageJ measures, and a line those of its command Line to Area.
Points are (x, y) rows, and pixel (0, 0) is the square from (0, 0) to (1, 1).
"""

import re
import struct
import zipfile
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import comb
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from fractalseg.arrays import Array, Floats, Mask, Window
from fractalseg.errors import InputError
from fractalseg.images.annotations import rgb_of
from fractalseg.io.paths import is_litter
from fractalseg.measures.geometry.polygons import Outline

MAX_BYTES = 1 << 28  # of all the outlines in one file, when unpacked
_LARGEST_SHORT = 32767  # of the coordinates of a plain polygon in ImageJ's format
_LINES = ("LINE", "POLYLINE", "FREELINE", "ANGLE")
_CLOSE = 4  # the command that closes a Java path; 0 moves, and 1 to 3 add a curve of that degree
_CURVE_POINTS = 64
# ImageJ takes a pixel whose centre lies on a right or lower edge, and not on a left or upper one.
_CENTRE = (0.5 - 1e-6, 0.5 - 1e-10)


def read_rois(path: Path) -> list[Any]:
    """The `roifile.ImagejRoi` of each selection. Captions and pasted images are left out."""
    from roifile import ImagejRoi

    try:
        if path.suffix.lower() == ".roi":
            contents = [("", path.read_bytes())]
        else:
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise zipfile.BadZipFile(f"it would unpack to over {MAX_BYTES:,} bytes")
                members = [(PurePosixPath(m.filename), m) for m in archive.infolist()]
                contents = [
                    (file.stem, archive.read(member))
                    for file, member in members
                    if file.suffix.lower() == ".roi" and not any(map(is_litter, file.parts))
                ]
        rois = [ImagejRoi.frombytes(content) for _, content in contents]
    except (ValueError, TypeError, struct.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"It is no whole file of ImageJ ROIs ({error}). Save them again from the ROI Manager."
        ) from error
    for roi, (name, _) in zip(rois, contents, strict=True):
        roi.name = roi.name or name  # old versions name only the file
        if not roi.group and (label := re.search(r"(?m)^label: (\d{1,5})$", roi.props)):
            roi.group = int(label[1])  # as `roi_of` has stored it
    if not (rois := [roi for roi in rois if roi.subtype.name not in ("TEXT", "IMAGE")]):
        raise InputError("It holds no ImageJ ROI. Save them again from the ROI Manager.")
    return rois


def roi_of(outline: Outline, name: str, place: dict[str, int], *, has_channels: bool) -> Any:
    """The ROI of an object. `place` has its position on each frame axis, from 0."""
    from roifile import ROI_TYPE, ImagejRoi

    rings = [np.array(ring) for polygon in outline.polygons for ring in polygon]
    if len(rings) > 1 or rings[0].max() > _LARGEST_SHORT:
        roi = area_roi(rings)
    else:  # more of ImageJ's commands take a plain polygon
        roi = ImagejRoi(roitype=ROI_TYPE.TRACED, n_coordinates=len(rings[0]))
        roi.integer_coordinates = rings[0] - rings[0].min(axis=0)
    corners = np.concatenate(rings).clip(max=_LARGEST_SHORT)
    roi.left, roi.top, roi.right, roi.bottom = map(int, (*corners.min(0), *corners.max(0)))
    roi.version, roi.stroke_color = 228, bytes([255, *rgb_of(outline.label)])
    # A group would say the label too, but ImageJ then shows the group's colour in place of ours.
    roi.props = f"label: {outline.label}\n"
    # roifile miscounts the characters that take two units of UTF-16.
    title = "".join(c if ord(c) < 1 << 16 else "?" for c in name)
    roi.name = f"{title or outline.label}-{outline.number}"
    if place:
        roi.name += "".join(f"-{at + 1}" for at in place.values())
        if len(place) > 1 or has_channels:
            roi.t_position, roi.z_position = (place.get(letter, -1) + 1 for letter in "TZ")
        else:  # ImageJ looks at those only in a hyperstack
            roi.position = max(place.values()) + 1
        roi.props += describe_place(place.values())
    return roi


def area_roi(rings: Sequence[Array]) -> Any:
    """A composite ROI of the pixels inside an odd number of these (corner, 2) rings."""
    from roifile import ROI_TYPE, ImagejRoi

    paths = (np.column_stack([np.arange(len(ring)) > 0, ring]) for ring in rings)
    path = np.concatenate([np.append(path, _CLOSE) for path in paths])
    return ImagejRoi(roitype=ROI_TYPE.RECT, shape_roi_size=len(path), multi_coordinates=path)


def points_roi(points: Floats, *, is_line: bool) -> Any:
    from roifile import ROI_TYPE, ImagejRoi

    kind = ROI_TYPE.POLYLINE if is_line else ROI_TYPE.POINT
    return ImagejRoi(roitype=kind, n_coordinates=len(points), subpixel_coordinates=points)


def describe_place(place: Iterable[int]) -> str:
    """A property with the position on every frame axis, since ImageJ knows only two of those."""
    return f"place: {' '.join(map(str, place))}\n"


def position_of(roi: Any, axes: str, shape: tuple[int, ...], n_channels: int) -> tuple[int, ...]:
    """For each of the frame `axes`, the position that a ROI lies on, from 1; 0 means all.

    `shape` is that of the frame axes, and `n_channels` counts planes that are stored apart.
    """
    if (place := re.search(r"(?m)^place: (\d+( \d+)*)$", roi.props)) and (
        len(positions := place[1].split()) == len(axes)
    ):
        return tuple(int(at) + 1 for at in positions)
    stated = {"T": roi.t_position, "Z": roi.z_position}
    if any(stated.values()):
        # A lone axis may be slices in ImageJ and time here.
        if len(axes) == 1 and min(stated.values()) <= 1:
            return (max(stated.values()),)
        return tuple(stated.get(letter, 0) for letter in axes)
    # The ROI Manager names a ROI slice-y-x, and falls back on that name too.
    named = re.match(r"(\d{4,6})-\d{4,6}-\d{4,6}\b", roi.name)
    plane = roi.position or (int(named[1]) if named else 0)
    if plane <= 0 or not axes:
        return (0,) * len(axes)
    frame, inner = (plane - 1) // n_channels, []
    for size in shape[:0:-1]:
        frame, position = divmod(frame, size)
        inner.append(position + 1)
    return (frame + 1, *inner[::-1])


def pixels_of(roi: Any, shape: tuple[int, ...], least_width: float) -> list[tuple[Window, Mask]]:
    """Windows of a plane of `shape`, each with the pixels in it that the ROI covers."""
    kind = roi.roitype.name
    if roi.composite:
        return [_filled(_flattened(roi.multi_coordinates.tolist()), shape)]
    if kind in ("RECT", "OVAL"):
        return [_rounded_box(roi, shape)]
    points = np.asarray(roi.coordinates(), float)
    if kind == "POINT":
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * least_width / 2
        return [_filled([np.floor(point + 0.5) + 0.5 + corners], shape) for point in points]
    if roi.options & type(roi.options).SPLINE_FIT and len(points) > 1:
        points = _spline(points, is_closed=kind not in _LINES)
    if kind not in _LINES:
        return [_filled([points], shape)]
    width = max(roi.float_stroke_width or roi.stroke_width, least_width)
    return [_filled([piece], shape) for piece in _line_pieces(points, width)]


def _filled(outlines: list[Floats], shape: tuple[int, ...]) -> tuple[Window, Mask]:
    """The pixels inside an odd number of outlines, so that one within another is a hole.

    scikit-image's polygons are not used, since they have no holes and test each pixel against every
    edge.
    """
    starts = np.concatenate([np.zeros((0, 2)), *outlines]) - _CENTRE
    if not np.isfinite(starts).all():
        raise InputError("A ROI has a point that is no number. Save it again from ImageJ.")
    ends = np.concatenate([starts[:0], *(np.roll(one, -1, axis=0) - _CENTRE for one in outlines)])
    first, last = (np.clip(np.ceil(part[:, 1]), 0, shape[0]).astype(int) for part in (starts, ends))
    counts = np.abs(last - first)
    edges = np.repeat(np.arange(len(starts)), counts)
    if not edges.size:
        return np.s_[:0, :0], np.zeros((0, 0), bool)
    # Each edge crosses the rows of pixel centres between its ends, and flips all to its right.
    rows = np.arange(len(edges)) + (np.minimum(first, last) - np.cumsum(counts) + counts)[edges]
    (x0, y0), (x1, y1) = starts[edges].T, ends[edges].T
    columns = np.clip(np.ceil(x0 + (rows - y0) * (x1 - x0) / (y1 - y0)), 0, shape[1]).astype(int)
    top, left = rows.min(), columns.min()
    flips = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1), bool)
    np.logical_xor.at(flips, (rows - top, columns - left), True)
    inside = np.logical_xor.accumulate(flips, axis=1)[:, :-1]
    return np.s_[top : rows.max() + 1, left : columns.max()], inside


def _rounded_box(roi: Any, shape: tuple[int, ...]) -> tuple[Window, Mask]:
    """The pixels of a rectangle, with or without rounded corners. An oval is the roundest case."""
    box = (roi.left, roi.top, roi.right - roi.left, roi.bottom - roi.top)
    corner, size = np.reshape(box, (2, 2)).astype(float)
    is_oval = roi.roitype.name == "OVAL"
    radii = size / 2 if is_oval else np.minimum(roi.rounded_rect_arc_size, size) / 2
    angles = np.linspace(0, np.pi / 2, _CURVE_POINTS + int(radii.max()))
    quarter = size / 2 - radii + radii * np.column_stack([np.cos(angles), np.sin(angles)])
    half = np.concatenate([quarter, quarter[::-1] * (-1, 1)])
    return _filled([corner + size / 2 + np.concatenate([half, -half])], shape)


def _spline(points: Floats, is_closed: bool) -> Floats:
    """ImageJ's cubic spline, whose knots are spaced by the square root of the points' distance."""
    from scipy.interpolate import CubicSpline

    nodes = np.concatenate([points, points[:1]]) if is_closed else points
    lengths = np.linalg.norm(np.diff(nodes, axis=0), axis=1)
    knots = np.append(0, np.cumsum(np.maximum(np.sqrt(lengths), 1e-3)))
    curve = CubicSpline(knots, nodes, bc_type="periodic" if is_closed else "natural")
    return np.asarray(curve(np.linspace(0, knots[-1], max(100, int(lengths.sum() / 2)))))


def _line_pieces(points: Floats, width: float) -> list[Floats]:
    """The polygons of a thick line: a rectangle for each segment, and a bevel at each bend.

    `points` is (point, 2), and names the pixels through whose centres the line runs.
    """
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))] + 0.5
    steps = np.diff(points, axis=0) if len(points) > 1 else np.array([[1.0, 0.0]])
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    points = np.array([points[0] - steps[0] / 2, *points[1:-1], points[-1] + steps[-1] / 2])
    sides = steps[:, ::-1] * (1, -1) * width / 2
    rectangles = [
        np.array([start + side, start - side, end - side, end + side])
        for (start, end), side in zip(pairwise(points), sides, strict=True)
    ]
    bevels = [
        bend + np.array([before, after, -before, -after])
        for bend, (before, after) in zip(points[1:-1], pairwise(sides), strict=True)
    ]
    return rectangles + bevels


def _flattened(path: list[float]) -> list[Floats]:
    """The outlines of a composite ROI. roifile cannot follow the curves in these."""
    outlines: list[list[Floats]] = []
    at = 0
    while at < len(path):
        command = int(path[at])
        count = 0 if command == _CLOSE else max(command, 1)
        values = path[at + 1 : at + 1 + 2 * count]
        if command not in range(_CLOSE + 1) or len(values) < 2 * count or (command and not at):
            raise InputError("A composite ROI is damaged. Save it again from ImageJ.")
        controls, at = np.reshape(values, (-1, 2)), at + 1 + 2 * count
        if command == 0:
            outlines.append([controls])
        elif command == 1:
            outlines[-1].append(controls)
        elif command != _CLOSE:
            t, start = np.linspace(0, 1, _CURVE_POINTS), outlines[-1][-1][-1]
            weights = [comb(count, k) * t**k * (1 - t) ** (count - k) for k in range(count + 1)]
            outlines[-1].append(np.transpose(weights) @ np.vstack([start, controls]))
    return [np.concatenate(outline) for outline in outlines]
