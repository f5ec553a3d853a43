"""Transforms, units and the order of axes, between layers and the arrays that are analysed."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

from fractalseg import InputError
from fractalseg.gui.layers.files import SOURCE_KEY, add_layers, late_facts, source_layers
from fractalseg.gui.layers.inputs import Target
from fractalseg.gui.layers.outputs import Outputs
from fractalseg.images.calibration import Calibration
from fractalseg.images.source import open_source

VOLUME = np.random.default_rng(0).integers(1, 200, (20, 30, 40), dtype=np.uint8)
PLANE, SPACINGS = VOLUME[0], (2, 0.5, 0.25)


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.mark.parametrize(
    ("transform", "size"),
    [
        ({"affine": np.diag([2, 3, 1])}, (2, 3)),
        ({"affine": np.diag([-2, 3, 1]), "scale": (5, 0.5)}, (10, 1.5)),
        ({"affine": [[0, -3, 7], [2, 0, 1], [0, 0, 1]]}, (2, 3)),
        ({"affine": [[2, 0, 0], [5, 3, 0], [0, 0, 1]]}, (2, 3)),
        ({"affine": [[1, 3, 0], [0, 4, 0], [0, 0, 1]]}, (0.8, 5)),
        ({"rotate": 33, "scale": (2, 3)}, (2, 3)),
        ({"scale": (500, 2), "units": ("nm", "µm")}, (0.5, 2)),
    ],
)
def test_the_pixel_size_follows_the_whole_transform(viewer, transform, size):
    layer = viewer.add_image(PLANE, **{"units": "µm", **transform})
    assert Target.of(viewer, layer).source().calibration == Calibration(*size, "µm")


@pytest.mark.parametrize(
    ("transform", "size"),
    [({"rotate": 33}, None), ({"affine": np.diag([2, 3, 1])}, Calibration(2, 3, "units"))],
)
def test_a_transform_without_units(viewer, transform, size):
    assert Target.of(viewer, viewer.add_image(PLANE, **transform)).source().calibration == size


@pytest.mark.parametrize(
    ("label", "unit", "axis", "z"),
    [
        ("z", "nm", "Z", 0.002),
        ("-3", "µm", "Z", 2),
        ("z", "pixel", "Z", None),
        ("t", "µm", "T", None),
        ("-3", "s", "T", None),
    ],
)
def test_the_z_spacing_is_passed_on(viewer, label, unit, axis, z):
    names = {"units": (unit, "µm", "µm"), "axis_labels": (label, "y", "x")}
    layer = viewer.add_image(VOLUME, scale=SPACINGS, **names)
    source = Target.of(viewer, layer, all_frames=True).source()
    assert (source.frame_axes, source.calibration) == (axis, Calibration(0.5, 0.25, "µm", z=z))


def test_a_files_z_spacing_goes_on_the_layer(viewer):
    size = Calibration(0.5, 0.25, "µm", z=2)
    add_layers(
        viewer,
        source_layers(replace(open_source(VOLUME[None], axes="TZYX"), calibration=size), "a"),
    )
    assert_allclose(viewer.layers["a"].scale, (1, *SPACINGS))
    assert Target.of(viewer, viewer.layers["a"]).source().calibration == size


def test_grey_with_alpha_keeps_its_alpha_as_a_layer(viewer):
    add_layers(
        viewer, source_layers(open_source(np.dstack([PLANE, PLANE // 100]), axes="YXS"), "a")
    )
    read = Target.of(viewer, viewer.layers["a"]).source().read()
    assert_allclose(read, np.where(PLANE >= 100, PLANE, np.nan))


@pytest.mark.parametrize("is_mask", [False, True])
@pytest.mark.parametrize(("unit", "per_micron"), [("nm", 1000), ("mm", 0.001), ("pixel", 1)])
def test_labels_in_another_unit_match_slice_by_slice(viewer, is_mask, unit, per_micron):
    image = viewer.add_image(VOLUME, scale=SPACINGS, translate=(4, 1, 1), units="µm")
    placed = {"scale": image.scale * per_micron, "translate": image.translate * per_micron}
    labels = viewer.add_labels(VOLUME, units=unit, **placed)
    viewer.dims.set_current_step(0, 7)
    current, whole = (Target.of(viewer, image, all_frames=flag) for flag in (False, True))
    assert_array_equal(current.source().read(), VOLUME[7])
    assert_array_equal(current.labels_of(labels, "mask", is_mask=is_mask)(), VOLUME[7])
    assert_array_equal(whole.labels_of(labels, "mask", is_mask=is_mask)(), VOLUME)


def test_a_plane_takes_the_slice_on_screen_of_deeper_labels(viewer):
    image = viewer.add_image(PLANE, scale=(500, 250), units="nm")
    labels = viewer.add_labels(VOLUME, scale=SPACINGS, units="µm")
    viewer.dims.set_current_step(0, 7)
    assert_array_equal(Target.of(viewer, image).labels_of(labels, "truth")(), VOLUME[7])


def test_shapes_in_another_unit(viewer):
    image = viewer.add_image(PLANE, units="µm")
    shapes = viewer.add_shapes([[4600, 9600], [20400, 30400]], shape_type="rectangle", units="nm")
    expected = np.zeros(PLANE.shape)
    expected[5:21, 10:31] = 1
    assert_array_equal(Target.of(viewer, image).labels_of(shapes, "mask")(), expected)


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("all_frames", [False, True])
def test_the_plane_on_screen_is_read_and_written_in_place(viewer, order, all_frames):
    image = viewer.add_image(VOLUME, name="a", scale=SPACINGS, translate=(4, 1, 3), units="µm")
    labels = viewer.add_labels(VOLUME, scale=SPACINGS, translate=(4, 1, 3), units="µm")
    viewer.dims.order = order
    slider, (rows, columns) = order[0], sorted(order[1:])
    viewer.dims.set_current_step(slider, 7)
    frames = np.moveaxis(VOLUME, slider, 0)
    expected = frames if all_frames else frames[7]

    target = Target.of(viewer, image, all_frames=all_frames)
    source = target.source()
    assert target.shape == source.shape == expected.shape
    assert_array_equal(source.read((7,) if all_frames else ()), frames[7])
    size = Calibration(SPACINGS[rows], SPACINGS[columns], "µm", z=SPACINGS[slider])
    assert source.calibration == size
    assert_array_equal(target.labels_of(labels, "scribbles")(), expected)

    outputs = Outputs(viewer, target)
    outputs.show_maps(expected / 2, expected / 4)
    outputs.show_regions(expected, None)
    in_place = VOLUME if all_frames else VOLUME.take([7], slider)
    assert_array_equal(outputs.regions.data, in_place)
    assert_array_equal(viewer.layers["a h"].data, in_place / 4)
    first = np.eye(3)[slider] * (0 if all_frames else 7)
    assert_allclose(outputs.regions.data_to_world((0, 0, 0)), image.data_to_world(first))
    assert_array_equal(target.from_layer_axes(outputs.regions.data), expected)
    assert_array_equal(target.labels_of(outputs.regions, "layer")(), expected)


def test_a_rolled_colour_pyramid_among_more_axes(viewer):
    colour = np.stack([VOLUME] * 3, axis=-1)
    viewer.add_image(np.zeros((2, *VOLUME.shape)))
    image = viewer.add_image([colour, colour[:, ::2, ::2]], rgb=True, multiscale=True)
    viewer.dims.order = (2, 0, 1, 3)
    viewer.dims.set_point(2, 8)
    assert_allclose(Target.of(viewer, image, 1).source().read(), VOLUME[:, 8, ::2])


def test_masks_in_a_side_view(viewer):
    image = viewer.add_image(VOLUME)
    single = np.zeros_like(VOLUME)
    single[5:9, 3, 10:21] = 1
    corners = [[4.6, 3, 9.6], [8.4, 3, 9.6], [8.4, 3, 20.4], [4.6, 3, 20.4]]
    from_above, painted = viewer.add_labels(PLANE), viewer.add_labels(single)
    outlined = viewer.add_shapes([corners], shape_type="polygon")
    with pytest.raises(InputError, match="not drawn in the plane on screen"):
        Target.of(viewer, image).labels_of(outlined, "mask")
    viewer.dims.order = (1, 0, 2)
    viewer.dims.set_current_step(1, 7)
    for all_frames in (True, False):
        target = Target.of(viewer, image, all_frames=all_frames)
        for layer in (painted, outlined):
            assert_array_equal(target.labels_of(layer, "mask", is_mask=True)(), single[:, 3])
    assert_array_equal(target.labels_of(from_above, "mask")(), [PLANE[7]] * 20)


@pytest.mark.parametrize(("z", "size"), [(2, Calibration(2, 0.25, "µm")), (None, None)])
def test_a_side_view_does_not_take_the_files_pixel_size_from_above(viewer, monkeypatch, z, size):
    cube = VOLUME[:, :20, :20]
    stored = replace(open_source(cube, axes="ZYX"), calibration=Calibration(0.5, 0.25, "µm", z=z))
    image = viewer.add_image(cube, metadata={SOURCE_KEY: stored})
    viewer.dims.order = (1, 0, 2)
    assert late_facts(image)(Target.of(viewer, image).source()).calibration == size
