"""Colours and ROIs become the same labels in every file, and ROIs cover what ImageJ covers."""

import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw
from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE, ImagejRoi, roiwrite

import fractalseg as fs
from fractalseg.images.source import open_source
from fractalseg.io.annotations import read_annotations

SHAPE = (96, 192)
TRUTH = np.uint8(1 + np.indices(SHAPE)[1] // 64)
STROKES = TRUTH * (np.indices(SHAPE)[0] % 32 // 4 == 3) * (np.indices(SHAPE)[1] % 64 // 16 % 3 > 0)
BLUE, RED, GREEN = (0, 0, 200), (220, 0, 0), (0, 230, 0)
BLACK, WHITE, YELLOW = (0, 0, 0), (255, 255, 255), (250, 240, 120)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(*files, role="strokes", shape=SHAPE, axes=None, **known):
    source = open_source(np.zeros(shape, np.uint8), axes=axes)
    return [one.fitted_to(source) for one in read_annotations(files, role, **known)]


def painted(name, labels, colours):
    Image.fromarray(np.array(colours, np.uint8)[labels]).save(name)
    return name


def indexed(name, labels, colours, **options):
    picture = Image.fromarray(np.uint8(labels)).convert("P")
    picture.putpalette(np.ravel(colours).tolist())
    picture.save(name, **options)
    return name


def box(name, left=0, **fields):
    return ImagejRoi(
        roitype=ROI_TYPE.RECT, name=name, left=left, right=left + 30, top=20, bottom=70, **fields
    )


def saved(name, *rois):
    roiwrite(name, rois, name=[f"{k}.roi" for k in range(len(rois))], mode="w")
    return name


def boxes(file, *names):
    return saved(file, *(box(name, 32 * k) for k, name in enumerate(names)))


def in_boxes(annotation, count):
    return annotation.labels[30, 5 : 32 * count : 32].tolist()


def scene(seed):
    kinds = enumerate([(0.2, 0.2), (0.5, 2), (0.8, 30)])
    return np.choose(
        TRUTH - 1, [fs.synthesize(SHAPE, *kind, seed=9 * seed + k)[0] for k, kind in kinds]
    )


@pytest.mark.parametrize("paper", [BLACK, WHITE, (128, 128, 128), YELLOW, (0, 0, 60)])
def test_a_colour_is_one_label_in_every_file_and_paper_is_none(paper):
    lone = STROKES * (STROKES == 3)
    files = [
        painted(f"{k}.png", part, [paper, BLUE, RED, GREEN])
        for k, part in enumerate([lone, STROKES])
    ]
    first, second = read(*files)
    assert_array_equal(first.labels, lone)
    assert_array_equal(second.labels, STROKES)
    assert bool(first.notes) == (paper not in (BLACK, WHITE))


@pytest.mark.parametrize(
    "colours",
    [
        [WHITE, BLACK, RED, GREEN],
        [(9, 9, 9, 0), (*BLACK, 255), (*RED, 90), (*WHITE, 255)],
        [255, 0, 90, 180],
        [255, 40, 90, 180],
    ],
)
def test_any_pen_on_light_or_clear_paper(colours):
    assert_array_equal(read(painted("a.png", STROKES, colours))[0].labels, STROKES)


@pytest.mark.parametrize("cuts", [(64, 128), (150, 170), (10, 20), (150,), (20,)])
@pytest.mark.parametrize(
    "colours", [[BLACK, BLUE, RED, GREEN], [BLACK, BLUE, RED, WHITE], [0, 1, 2, 3]]
)
def test_a_complete_labelling_has_no_paper(cuts, colours):
    labels = 1 + np.digitize(np.indices(SHAPE)[1], cuts)
    assert_array_equal(read(painted("a.png", labels, colours))[0].labels, labels)


def test_a_complete_labelling_in_greys_keeps_its_numbers():
    labels = 85 * (1 + np.digitize(np.indices(SHAPE)[1], (10, 20)))
    assert_array_equal(read(painted("a.png", labels, range(256)))[0].labels, labels)


def test_palettes_in_another_order_go_by_colour():
    first = indexed("a.png", STROKES, [BLACK, GREEN, RED, BLUE])
    second = indexed("b.png", 3 - STROKES, [BLUE, RED, GREEN, WHITE])
    third = indexed("c.png", 3 - STROKES, [BLUE, RED, GREEN, BLACK], transparency=3)
    for annotation in read(
        first, second, third, painted("d.png", STROKES, [WHITE, GREEN, RED, BLUE])
    ):
        assert_array_equal(annotation.labels, STROKES)


@pytest.mark.parametrize("ground", ["white", "photograph"])
def test_soft_edges_and_a_photograph_underneath_are_no_labels(ground):
    pens = Image.new("RGBA", (4 * SHAPE[1], 4 * SHAPE[0]))
    ImageDraw.Draw(pens).line([(40, 40), (300, 320)], BLUE, 28)
    ImageDraw.Draw(pens).line([(440, 60), (700, 90)], RED, 28)
    grey = np.random.default_rng(0).integers(0, 256, SHAPE, np.uint8) | 255 * (ground == "white")
    Image.alpha_composite(Image.fromarray(grey).convert("RGBA"), pens.reduce(4)).save("a.png")
    labels, cover = read("a.png")[0].labels, np.asarray(pens.reduce(4))[..., 3]
    assert_array_equal(labels, (cover == 255) * (1 + (np.indices(SHAPE)[1] > 96)))


def test_a_coloured_mask_on_white_paper():
    mask = read(painted("a.png", STROKES.clip(0, 1), [WHITE, RED]), role="mask")[0]
    assert_array_equal(mask.labels > 0, STROKES > 0)


def test_a_model_remembers_its_colours():
    colours = [WHITE, BLUE, RED, GREEN]
    fs.teach([(scene(0), painted("a.png", STROKES, colours))]).save("a.model")
    green = painted("b.png", STROKES * (STROKES == 3), colours)
    result = fs.segment(scene(1), model=fs.Model.load("a.model"), scribbles=green, maps=False)
    assert_array_equal(result.strokes, STROKES * (STROKES == 3))
    red = painted("c.png", STROKES * (STROKES == 2), colours)
    result = fs.segment(scene(1), previous=fs.load(result.save("b")), scribbles=red, maps=False)
    assert_array_equal(result.strokes, STROKES * (STROKES > 1))


def test_names_are_one_label_in_every_file_and_name_the_regions():
    first = saved("a.zip", box("gap", 10), box("cells", 80))
    second = saved("b.zip", box("=debris", 140), box("Cells-1", 80))
    model = fs.teach([(scene(0), first), (scene(1), second)], names={1: "wound"})
    assert model.names == {1: "wound", 2: "cells", 3: "=debris"}
    result = fs.segment(
        scene(2), model=model, scribbles=saved("c.zip", box("cells", 80)), maps=False
    )
    assert (result.strokes.max(), result.names) == (2, model.names)
    assert np.mean(result.labels == TRUTH) > 0.85
    assert fs.measure(scene(0), first)["name"].tolist() == ["gap", "cells"]


@pytest.mark.parametrize(
    ("first", "second", "labels", "names"),
    [
        (["gap", "gap-1"], ["cells", "GAP 2"], [1, 1, 2, 1], {1: "gap", 2: "cells"}),
        (
            ["phase 1", "phase 2"],
            ["phase 2", "phase 1-1"],
            [1, 2, 2, 1],
            {1: "phase 1", 2: "phase 2"},
        ),
        (["2", "1"], ["1-1", "3"], [2, 1, 1, 3], {}),
        (["0045-0015", "0045-0047"], ["0045-0015", "0045-0047"], [1, 2, 1, 2], {}),
    ],
)
def test_which_rois_are_one_label(first, second, labels, names):
    one, other = read(boxes("a.zip", *first), boxes("b.zip", *second))
    assert (in_boxes(one, 2) + in_boxes(other, 2), one.names | other.names) == (labels, names)


def test_groups_colours_and_known_names():
    first = saved("a.zip", box("gap", group=4), box("cells", 32, group=2))
    second = saved("b.zip", box("gap", group=2), box("cells", 32, group=4))
    assert [in_boxes(one, 2) for one in read(first, second)] == [[4, 2], [4, 2]]
    red, blue = (box("0001-0001", stroke_color=bytes([255, *pen])) for pen in (RED, BLUE))
    both = read(saved("c.zip", red), saved("d.zip", blue), saved("e.zip", red))
    assert [in_boxes(one, 1) for one in both] == [[1], [2], [1]]
    assert in_boxes(read(boxes("f.zip", "cells"), names={1: "gap", 2: "Cells"})[0], 1) == [2]
    assert "phase 1 and phase 2" in read(boxes("g.zip", "phase 1", "phase 2", "pore"))[0].notes[0]
    with pytest.raises(fs.InputError, match=r"h\.zip have no names"):
        read(boxes("i.zip", "gap", "cells"), boxes("h.zip", "0045-0015", "0045-0047"))


@pytest.mark.parametrize(
    ("axes", "fields", "frames"),
    [
        ("TYX", {"position": 2}, [[1]]),
        ("TYX", {"z_position": 3, "t_position": 1, "c_position": 1}, [[2]]),
        ("TYX", {"name": "0002-0045-0015"}, [[1]]),
        ("TCYX", {"position": 4}, [[1]]),
        ("TZYX", {"z_position": 2, "t_position": 3}, [[2, 1]]),
        ("TZYX", {"t_position": 2}, [[1, 0], [1, 1], [1, 2]]),
        ("TZYX", {"position": 6}, [[1, 2]]),
    ],
)
def test_rois_keep_their_frame_but_a_mask_serves_for_all(axes, fields, frames):
    file, shape = saved("a.zip", box(**{"name": "a"} | fields)), (3,) * (len(axes) - 2) + SHAPE
    labels = read(file, shape=shape, axes=axes)[0].labels
    assert np.argwhere(labels.any(axis=(-2, -1))).tolist() == frames
    assert read(file, role="mask", shape=shape, axes=axes)[0].labels.shape == SHAPE


def test_rois_on_one_frame_teach_and_measure_that_frame():
    movie = np.stack([scene(0)[:, ::-1], scene(1)])
    file = saved("a.zip", box("gap", 10, position=2), box("cells", 150, position=2))
    result = fs.segment(movie, scribbles=file, maps=False)
    assert (result.labels[1, 48, 20], result.labels[0, 48, 20]) == (1, 2)
    measured = fs.measure(movie, file)
    assert measured.loc[measured["area"] > 0, "frame"].tolist() == [1, 1]
    with pytest.raises(fs.InputError, match="on frame 3, and the image has 2"):
        fs.segment(movie, scribbles=saved("b.zip", box("gap", position=3)))


def outline(kind, points, is_spline=False, **fields):
    roi = ImagejRoi.frompoints(points, name="a")
    roi.roitype, roi.options = ROI_TYPE[kind], ROI_OPTIONS(int(is_spline))
    roi.right, roi.bottom = roi.right - 1, roi.bottom - 1
    vars(roi).update(fields)
    return roi


CORNERS = [(30, 20), (120, 15), (150, 70), (60, 60)]
# A disc of two cubic curves, with a square hole.
RING = [0, 20, 50, 3, 20, 0, 100, 0, 100, 50, 3, 100, 90, 20, 90, 20, 50, 4]
RING += [0, 50, 40, 1, 70, 40, 1, 70, 60, 1, 50, 60, 4]
# Each with the count and the summed column of its pixels in ImageJ 1.53t.
SHAPES = {
    "rectangle": (box("a", -10), 1000, 9500),
    "rounded": (box("a", 10, rounded_rect_arc_size=40), 1240, 30380),
    "oval": (ImagejRoi(roitype=ROI_TYPE.OVAL, left=9, top=5, right=80, bottom=45), 2240, 98560),
    "polygon": (outline("POLYGON", CORNERS), 4195, 384480),
    "spline": (outline("POLYGON", CORNERS, True), 6505, 601370),
    "polyline": (outline("POLYLINE", CORNERS, stroke_width=12), 2878, 289321),
    "curve": (outline("POLYLINE", CORNERS, True, stroke_width=7), 1785, 184726),
    "line": (
        ImagejRoi(roitype=ROI_TYPE.LINE, x1=5, y1=70, x2=60, y2=70, stroke_width=6),
        336,
        10920,
    ),
    "composite": (
        box("a", shape_roi_size=len(RING), multi_coordinates=np.float32(RING)),
        3917,
        233089,
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_roi_covers_what_imagej_covers(name):
    roi, area, columns = SHAPES[name]
    roi.tofile("a.roi")
    found = np.nonzero(read("a.roi", role="mask")[0].labels)[1]
    assert (len(found), found.sum()) == pytest.approx((area, columns), rel=0.002)


def test_litter_and_captions_in_a_zip_are_skipped_and_damage_is_named(tmp_path):
    caption = box("note", 90, subtype=ROI_SUBTYPE.TEXT, text="10 µm", text_name="Arial")
    with zipfile.ZipFile(saved("a.ZIP", box("gap"), caption), "a") as archive:
        archive.writestr("__MACOSX/._0.roi", b"litter")
        archive.writestr("notes.txt", b"litter")
    assert np.count_nonzero(read("a.ZIP")[0].labels) == 30 * 50
    for name, content in [("b.roi", b"Iout"), ("b.zip", b"PK"), ("c.roi", box("a", 300).tobytes())]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(fs.InputError, match=name):
            read(name)
