"""Saved outlines read back as the same pixels, and GeoJSON serves for masks and strokes."""

import json

import numpy as np
import pytest
import roifile
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import fractalseg as fs
from fractalseg.images.source import open_source
from fractalseg.io.annotations import read_annotations
from fractalseg.io.reading import open_image
from fractalseg.measures.geometry.polygons import trace_objects
from fractalseg.measures.geometry.runs import Runs

SUFFIXES = pytest.mark.parametrize("suffix", [".geojson", ".zip"])
SQUARE = [[20, 10], [60, 10], [60, 40], [20, 40], [20, 10]]
PLANE = open_source(np.zeros((64, 80)))


def speckled(shape):
    """Its regions by brightness have holes, islands in holes, and pixels that meet at corners."""
    return np.random.default_rng(0).integers(1, 255, shape, dtype=np.uint8)


def read_back(path, source, role="labels"):
    return read_annotations([path], role)[0].fitted_to(source)


def signed_area(ring):
    x, y = np.transpose(ring)
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 5]))
def test_polygons_are_simple_and_have_the_areas_of_their_objects(seed, count):
    labels = np.random.default_rng(seed).integers(0, count, (14, 17), dtype=np.uint8)
    areas = np.bincount(fs.label_objects(labels).ravel())
    outlines = list(trace_objects(Runs.of(labels)))
    assert [outline.number for outline in outlines] == list(range(1, len(areas)))
    for outline in outlines:
        rings = [ring for polygon in outline.polygons for ring in polygon]
        assert sum(map(signed_area, rings)) == areas[outline.number]
        assert all(len(set(map(tuple, ring))) == len(ring) for ring in rings)
        for outer, *holes in outline.polygons:
            assert signed_area(outer) > 0 > max(map(signed_area, holes), default=-1)


@SUFFIXES
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((40, 50), {"mask": np.indices((40, 50))[1] > 6, "split": [2]}),
        ((3, 24, 30), {}),
        ((3, 24, 30), {"axes": "ZYX"}),
        ((2, 2, 2, 20, 24), {"axes": "PTZYX"}),
        ((6, 24, 30), {"frames": "1::2"}),
        ((2, 3, 24, 30), {"axes": "TCYX"}),
    ],
)
def test_reading_them_back_gives_the_same_pixels(tmp_path, suffix, shape, options):
    image, names = speckled(shape), {1: "phase 1", 2: "=é/伤口 2"}
    result = fs.segment(image, brightness=[100, 150], names=names, maps=False, **options)
    path = fs.save_outlines(result, tmp_path / f"a{suffix}")
    source = open_image(image, axes=options.get("axes"), frames=options.get("frames"))
    assert_array_equal(read_back(path, source).labels, result.labels)
    assert set(read_back(path, source).names) == {1, 2}


@SUFFIXES
def test_tiles_on_disk_and_reloaded_results_give_the_same_file(tmp_path, suffix, image):
    tiled = fs.segment(np.tile(image, (2, 1)), tile=256, out=tmp_path / "out", maps=False)
    path = fs.save_outlines(fs.load(tmp_path / "out"), tmp_path / f"a{suffix}")
    assert_array_equal(read_back(path, open_source(tiled.labels)).labels, tiled.labels[...])


def test_each_object_has_its_name_colour_and_frame(tmp_path):
    result = fs.segment(speckled((2, 24, 30)), brightness=[200], names={2: "gas"}, maps=False)
    last = result.objects.iloc[-1]
    features = json.loads(fs.save_outlines(result, tmp_path / "a.geojson").read_bytes())["features"]
    assert len(features) == len(result.objects)
    own = features[-1]["properties"]
    assert own["classification"] == {"name": "gas", "color": [230, 159, 0]}
    assert (own["object"], own["frame"], features[-1]["geometry"]["plane"]["t"]) == (
        last.object,
        1,
        1,
    )
    rois = roifile.roiread(fs.save_outlines(result, tmp_path / "a.zip"))
    assert len(rois) == len(result.objects)
    assert (rois[-1].name, rois[-1].position) == (f"gas-{last.object}-2", 2)
    assert rois[-1].stroke_color == bytes([255, 230, 159, 0])


def test_no_file_is_replaced_unasked(tmp_path, clean):
    (tmp_path / "a.zip").write_text("mine")
    with pytest.raises(fs.InputError, match="exists"):
        fs.save_outlines(clean, tmp_path / "a.zip")
    with pytest.raises(fs.InputError, match=r"End it in \.geojson"):
        fs.save_outlines(clean, tmp_path / "a.tif")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_saving_again_keeps_the_outlines_up_to_date(tmp_path, clean, image):
    path = fs.save_outlines(clean, clean.save(tmp_path / "a") / "outlines.geojson")
    other = fs.segment(image, brightness=[0], min_area=30, maps=False)
    other.save(tmp_path / "a", overwrite=True)
    assert_array_equal(read_back(path, open_source(image)).labels, other.labels)


def test_saved_labels_open_in_colour_and_read_as_numbers(tmp_path, clean):
    folder = clean.save(tmp_path / "a")
    with Image.open(folder / "labels.tif") as picture:
        assert_array_equal(picture, clean.labels)
        assert picture.getpalette()[3:9] == [86, 180, 233, 230, 159, 0]
    assert_array_equal(
        read_back(folder / "labels.tif", open_source(clean.labels)).labels, clean.labels
    )
    with tifffile.TiffFile(folder / "objects.tif") as file:
        assert file.imagej_metadata["max"] == len(clean.objects)


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties or None}


def written(tmp_path, content):
    (path := tmp_path / "a.json").write_text(json.dumps(content))
    return path


@pytest.mark.parametrize(
    "content",
    [
        {"type": "Polygon", "coordinates": [SQUARE]},
        [feature("MultiPolygon", [[[[*point, 7] for point in SQUARE]]], color="red", label="x")],
        {
            "features": [
                {"geometry": {"geometries": [{"type": "Polygon", "coordinates": [SQUARE]}]}}
            ]
        },
    ],
)
def test_a_polygon_is_a_mask(tmp_path, content):
    mask = read_back(written(tmp_path, content), PLANE, "mask").labels
    assert mask[10:40, 20:60].sum() == mask.sum() == 1200


def test_qupaths_classes_are_the_labels_of_strokes(tmp_path):
    hole = [[30, 20], [30, 30], [40, 30], [40, 20], [30, 20]]
    content = [
        feature("Polygon", [SQUARE, hole], name="one", classification={"name": "Tumor"}),
        feature("LineString", [[5.5, 50.5], [40.5, 50.5]], classification={"name": "Stroma"}),
        feature("Point", [70.5, 5.5], name="two", classification={"name": "Tumor"}),
    ]
    strokes = read_back(written(tmp_path, content), PLANE, "strokes")
    assert strokes.names == {1: "Tumor", 2: "Stroma"}
    assert np.bincount(strokes.labels.ravel())[1:].tolist() == [1100 + 9, 3 * 36]
    assert (strokes.labels[49:52, 5:41] == 2).all()
    assert (strokes.labels[4:7, 69:72] == 1).all()


def test_a_feature_without_a_plane_lies_on_the_first_if_others_have_one(tmp_path):
    first, second = (feature("Polygon", [SQUARE], name=name) for name in "ab")
    second["geometry"]["plane"] = {"c": -1, "z": 0, "t": 2}
    stack = open_source(np.zeros((3, 64, 80)))
    labels = read_back(written(tmp_path, [first, second]), stack, "strokes").labels
    assert labels[:, 20, 30].tolist() == [1, 0, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"lam": 3}, "no polygon"),
        (feature("Polygon", [[1, 2, 3]]), "pairs of numbers"),
        (feature("Polygon", [[["a", 2]]]), "pairs of numbers"),
        (feature("LineString", [[1], [2]]), "pairs of numbers"),
        (feature("Circle", [1, 2]), "type Circle"),
        (feature("Polygon", [np.add(SQUARE, 900).tolist()]), "outside the image"),
    ],
)
def test_what_cannot_be_drawn_is_named(tmp_path, content, cause):
    with pytest.raises(fs.InputError, match=rf"a\.json.*{cause}"):
        read_back(written(tmp_path, content), PLANE, "mask")
