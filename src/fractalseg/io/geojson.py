"""GeoJSON in pixels, as QuPath reads and writes it.

Features are read as ImageJ's ROIs, so that both are numbered and drawn by the same rules.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from fractalseg.errors import InputError
from fractalseg.images.annotations import MAX_LABEL, rgb_of
from fractalseg.io.rois import MAX_BYTES, area_roi, describe_place, points_roi
from fractalseg.io.text import decoded
from fractalseg.measures.geometry.polygons import Outline

SUFFIXES = (".geojson", ".json")
_Byte = Annotated[int, Field(ge=0, le=255)]
# How deep the points lie in the coordinates of each type.
_DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}


class _Plane(BaseModel):
    z: NonNegativeInt = 0
    t: NonNegativeInt = 0


class _Class(BaseModel, coerce_numbers_to_str=True):
    name: str | None = None
    names: list[str] = []  # of a class that is derived from others
    color: tuple[_Byte, _Byte, _Byte] | Any = Field(default=None, union_mode="left_to_right")

    @property
    def title(self) -> str:
        return self.name or ": ".join(self.names)


class _Properties(_Class):
    classification: _Class | str | None = None
    label: Annotated[int, Field(ge=1, le=MAX_LABEL)] | Any = Field(None, union_mode="left_to_right")
    place: list[NonNegativeInt] | Any = Field(None, union_mode="left_to_right")


def feature_of(outline: Outline, name: str, place: dict[str, int], frame: int) -> dict[str, Any]:
    """`place` has its position on each frame axis, and `frame` is as in the tables."""
    polygons = [[[*ring, ring[0]] for ring in polygon] for polygon in outline.polygons]
    geometry: dict[str, Any] = {"type": "MultiPolygon", "coordinates": polygons}
    if len(polygons) == 1:
        geometry = {"type": "Polygon", "coordinates": polygons[0]}
    title = name or str(outline.label)
    properties = {
        "objectType": "annotation",
        "name": f"{title}-{outline.number}",
        "classification": {"name": title, "color": rgb_of(outline.label)},
        "label": outline.label,
        "object": outline.number,
    }
    if place:
        geometry["plane"] = {"c": -1, "z": place.get("Z", 0), "t": place.get("T", 0)}
        properties |= {"frame": frame, "place": list(place.values())}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def read_geojson(path: Path) -> list[Any]:
    """A `roifile.ImagejRoi` for each polygon, line or set of points."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"It is GeoJSON of over {MAX_BYTES:,} bytes. Give a label image instead.")
    try:
        features = list(_list_features(json.loads(decoded(path.read_bytes())), {}))
        # QuPath states no plane for the first one. If no feature has any, they hold for all.
        has_planes = any("plane" in geometry for geometry, _ in features)
        rois = [
            _describe(roi, _Properties.model_validate(own), geometry, has_planes)
            for geometry, own in features
            for roi in _draw(geometry)
        ]
    except InputError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        raise _malformed(
            f"{first['loc'][0] if first['loc'] else 'plane'}: {first['msg']}"
        ) from None
    except (json.JSONDecodeError, RecursionError) as error:
        raise _malformed(str(error)) from None
    if not rois:
        raise _malformed("it holds no polygon, line or point")
    return rois


def _malformed(cause: str) -> InputError:
    return InputError(f"It is not GeoJSON that can be drawn ({cause}). Export it again.")


def _list_features(node: Any, properties: Any) -> Iterator[tuple[dict[str, Any], Any]]:
    """Each plain geometry with the properties of its feature."""
    if isinstance(node, list):
        for item in node:
            yield from _list_features(item, properties)
    elif isinstance(node, dict) and "coordinates" in node:
        yield node, properties
    elif isinstance(node, dict):
        own = node.get("properties") or properties
        for key in ("features", "geometry", "geometries"):
            yield from _list_features(node.get(key), own)


def _draw(geometry: dict[str, Any]) -> list[Any]:
    kind = str(geometry.get("type"))
    if kind not in _DEPTHS:
        raise _malformed(f"it has a geometry of the type {kind}")
    try:
        shapes = geometry["coordinates"]
        for _ in range(3 - _DEPTHS[kind]):
            shapes = [shapes]
        lines = [[np.array(line, float)[:, :2] for line in shape if line] for shape in shapes]
    except (TypeError, ValueError, IndexError, OverflowError):
        raise _malformed(f"a {kind} has coordinates that are not pairs of numbers") from None
    every = [line for shape in lines for line in shape]
    if any(line.shape[1:] != (2,) or not (np.abs(line) < 1e30).all() for line in every):
        raise _malformed(f"a {kind} has coordinates that are not pairs of numbers")
    if "Polygon" in kind:
        return [area_roi(rings) for rings in lines if rings]
    # ImageJ counts the points of lines from the centre of the first pixel.
    return [points_roi(line - 0.5, is_line="Line" in kind) for line in every]


def _describe(roi: Any, own: _Properties, geometry: dict[str, Any], has_planes: bool) -> Any:
    """Give a ROI its name, colour, label and frame. A class counts for more than a name."""
    group = own.classification or own
    if isinstance(group, str):
        group = _Class(name=group)
    roi.name = group.title or (own.label if isinstance(own.label, str) else "")
    if isinstance(group.color, tuple):
        roi.stroke_color = bytes([255, *group.color])
    if isinstance(own.label, int) and 1 <= own.label <= MAX_LABEL:
        roi.group = own.label
    if has_planes:
        plane = _Plane.model_validate(geometry.get("plane") or {})
        roi.z_position, roi.t_position = plane.z + 1, plane.t + 1
    if isinstance(own.place, list):
        roi.props = describe_place(own.place)
    return roi
