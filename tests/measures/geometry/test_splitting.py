"""Objects that touch, their numbers and their sizes."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import ndimage

import fractalseg as fs
from fractalseg.cli import main
from fractalseg.compute.generators import outcome
from fractalseg.measures.geometry import perimeters, splitting
from fractalseg.measures.geometry.numbering import ObjectImage
from fractalseg.pipeline.measuring import remove_specks

Y, X = np.ogrid[:256, :400]
# Two discs whose neck lies on the seam of tiles of 256, and a lone one.
LEFT, RIGHT, LONE = (np.hypot(Y - y, X - x) < 54 for y, x in [(90, 211), (90, 301), (180, 70)])
LAYOUT = 1 + (LEFT | RIGHT | LONE)


def noise(shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.fixture(scope="module")
def bubbles():
    image = fs.synthesize(hurst=(0.2, 0.8), variance=(1, 3), layout=LAYOUT)[0]
    return image, fs.segment(image, maps=False)


def test_discs_of_mixed_sizes_come_apart():
    radii = np.array([10, 30, 12, 12, 45, 11, 20])
    centres = 12 + np.append(
        0, np.cumsum(radii[1:] + radii[:-1] - np.minimum(radii[1:], radii[:-1]) / 3)
    )
    discs = [
        np.hypot(Y - 50 - 0.6 * at, X - 0.8 * at) < r for at, r in zip(centres, radii, strict=True)
    ]
    mask = np.any(discs, axis=0)
    numbers = fs.label_objects(mask, split=[1])
    assert (fs.label_objects(mask).max(), numbers.max()) == (1, len(discs))
    assert_array_equal(numbers > 0, mask)
    for disc in discs:
        own = numbers == np.bincount(numbers[disc]).argmax()
        assert (own & disc).sum() / (own | disc).sum() > 0.8


@pytest.mark.parametrize("pixel", [(1, 1), (1, 2), (3, 1)])
def test_a_lone_ellipse_or_fibre_is_never_cut(pixel):
    random = np.random.default_rng(1)
    y, x = (side * (np.arange(100 // side) - 50 // side) for side in pixel)
    for turn in range(80):
        plane = (y[:, None] + 1j * x - complex(*random.uniform(-9, 9, 2))) * np.exp(1j * turn)
        along = plane.real / random.uniform(20, 90)  # the longest cross the whole picture
        across = plane.imag / (max(pixel) * random.uniform(0.6, 6))
        mask = np.hypot(along, across) < 1 if turn % 2 else np.maximum(abs(along), abs(across)) < 1
        parts = ndimage.label(mask, np.ones((3, 3)))[1]
        assert fs.label_objects(mask, [1], pixel_size=pixel).max() == parts


@given(st.integers(0, 1000), st.sampled_from([(90, 110), (14, 30, 33)]))
def test_blocks_and_bands_leave_no_seams(seed, shape):
    relief = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), 10 / len(shape)
    )
    labels, axes = 1 + (relief > 0), "ZYX"[-len(shape) :]
    runs, spacing = (
        perimeters.Runs.of(labels, list(np.ndindex(shape[:-2]))),
        (1.5, 1, 1)[: len(shape)],
    )
    whole = fs.label_objects(labels, [1, 2], axes=axes), perimeters.shared_outlines(runs, spacing)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_BLOCK_SIDE", {2: 31, 3: 12})
        patch.setattr(splitting, "_FIRST_REACH", 2)
        patch.setattr(perimeters, "_BAND_PIXELS", 1)
        assert_array_equal(fs.label_objects(labels, [1, 2], axes=axes), whole[0])
        assert_allclose(perimeters.shared_outlines(runs, spacing).toarray(), whole[1].toarray())


@pytest.mark.parametrize("towards", [(1, 0, 0), (0, 0, 1), (0.6, 0.8, 0)])
def test_balls_in_a_volume_with_its_spacing(towards):
    grid = np.moveaxis(np.indices((30, 72, 72)), 0, -1) * [2.5, 1, 1] - 36
    balls = [np.linalg.norm(grid + at * np.array(towards), axis=-1) < 15 for at in (-13, 13)]
    mask, sizes = balls[0] | balls[1], {"pixel_size": 1, "z_spacing": 2.5}
    table = fs.measure_objects(noise(mask.shape), mask, split=[1], **sizes)
    assert_allclose(table["calibrated_equivalent_diameter"], [30, 30], rtol=0.03)
    assert not table["touches_border"].any()
    numbers = fs.label_objects(mask, [1], **sizes)
    assert np.bincount(numbers.ravel())[1:].tolist() == table["volume"].tolist()
    assert list(table)[-4:-1] == ["name", "surface_area", "calibrated_surface_area"]


@pytest.mark.parametrize("options", [{}, {"tile": 256}, {"tile": 256, "out": "out"}])
def test_a_result_is_split_and_saved(bubbles, tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    image, first = bubbles
    whole = fs.segment(image, model=first.model, maps=False, tile=options.get("tile"))
    result = fs.segment(image, model=first.model, maps=False, split=[2], **options)
    assert_array_equal(result.labels[...], whole.labels)
    same = ["area_fraction", "perimeter", "interface_1", "hurst", "hurst_low"]
    assert_frame_equal(result.regions[same], whole.regions[same])
    assert [one.regions["objects"].tolist() for one in (whole, result)] == [[1, 2], [1, 3]]
    discs = result.objects.query("label == 2")
    assert_allclose(discs["equivalent_diameter"], 107, rtol=0.05)
    assert_allclose(discs["hurst"], 0.8, atol=0.15)
    for one in (result, fs.load(result.save("again")), result.named({2: "gas"})):
        areas = np.bincount(one.object_labels[...].ravel())
        assert areas[one.objects["object"]].tolist() == one.objects["area"].tolist()
    assert (tmp_path / "again" / f"objects.{'zarr' if 'out' in options else 'tif'}").exists()


def test_split_changes_without_segmenting_again(bubbles):
    image, first = bubbles
    split = fs.segment(image, previous=first, split=2, maps=False)
    assert split.labels is first.labels
    assert split.settings.split == split.model.settings.split == (2,)
    assert_frame_equal(split.objects, fs.measure_objects(image, first.labels, split=[2]))
    back = fs.segment(image, previous=split, split=(), maps=False)
    assert_frame_equal(back.objects, first.objects)
    assert_frame_equal(back.regions, first.regions)
    assert back.model == first.model
    assert pickle.loads(pickle.dumps(split)).object_labels.max() == 4


def test_each_frame_is_split_on_the_command_line(bubbles, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([bubbles[0], bubbles[0][::-1]]))
    words = ["segment", tmp_path / "a.tif", "-o", tmp_path / "out", "--no-maps", "--split", "2"]
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, words)))
    assert tifffile.imread(tmp_path / "out/a/objects.tif").max(axis=(1, 2)).tolist() == [4, 4]
    assert pd.read_csv(tmp_path / "out/a/objects.csv")["frame"].tolist() == [0] * 4 + [1] * 4


def test_a_label_that_is_not_there(bubbles):
    with pytest.raises(fs.InputError, match="label 5, but the regions are 1, 2"):
        fs.segment(bubbles[0], model=bubbles[1].model, split=[5], maps=False)
    with pytest.warns(UserWarning, match="label 1, which"):
        fs.label_objects(255 * LEFT, split=[1])
    for wrong in ([0], [1.5], True, "two"):
        with pytest.raises(fs.InputError, match="split cannot be"):
            fs.label_objects(LAYOUT, split=wrong)
    assert fs.Settings(split=["3,2", "2"]).split == fs.Settings(split=np.array([2, 3])).split


def test_more_objects_than_16_bits_hold(bubbles, tmp_path):
    labels = np.zeros((600, 600), np.uint8)
    labels[::2, ::2] = 1
    result = replace(fs.segment(np.resize(bubbles[0], labels.shape), maps=False), labels=labels)
    assert fs.load(result.save(tmp_path / "a")).object_labels.max() == 300 * 300


def test_the_object_image_is_indexed_as_an_array():
    labels = np.random.default_rng(0).integers(0, 3, (2, 3, 9, 8))
    image = ObjectImage(labels, "ZTYX", fs.Settings(), None)
    whole = np.stack([fs.label_objects(labels[:, t], axes="ZYX") for t in range(3)], axis=1)
    for key in [..., 1, (0, -1, 4), (..., 2), (1, ...), np.s_[::-1, 1:, 1::3, ::-2]]:
        assert_array_equal(image[key], whole[key])


def test_the_size_distribution_leaves_cut_objects_out():
    labels = np.zeros(LAYOUT.shape, bool)
    for x, radius in [(0, 40), (90, 10), (150, 20), (250, 30)]:
        labels |= np.hypot(Y - 100.3, X - x) < radius
    objects = fs.measure_objects(noise(labels.shape), labels, pixel_size=0.5, names={1: "gas"})
    (row,) = fs.size_distribution(objects).itertuples(index=False)
    assert row[:4] == (1, "gas", 3, 1)
    assert row[4:8] == pytest.approx((12, 20, 28, 36000 / 1400), rel=0.01)
    assert row.unit == "µm"
    with pytest.raises(fs.InputError, match="nm and µm"):
        fs.size_distribution(pd.concat([objects, objects.assign(length_unit="nm")]))


def test_min_area_counts_the_voxels_of_a_volume():
    labels = np.ones((6, 64, 64), np.uint8)
    labels[:, 10:13, 10:13] = 2  # a rod of 54 voxels, and 9 pixels in each slice
    labels[2, 30:36, 30:36] = 2  # a flake of 36
    tidy = np.zeros_like(labels)
    outcome(
        remove_specks(labels, "ZYX", 40, None, lambda at, band, new: np.copyto(tidy[at][band], new))
    )
    assert np.sum(tidy == 2) == 54
