"""A model meets an image with another pixel size, order of channels or mixture of grey levels."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import fractalseg as fs
from fractalseg.pipeline.model import TaughtOn
from fractalseg.pipeline.transfer import resized

COLUMNS = np.indices((384, 576))[1]
THREE, TWO = 1 + COLUMNS // 192, 1 + COLUMNS // 288


def grains(truth, seed):
    noise = np.random.default_rng(seed).standard_normal(truth.shape)
    sizes = [ndimage.gaussian_filter(noise, size) * size for size in (1.5, 3, 6)]
    return np.choose(truth - 1, sizes)


def binned(image):
    return image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))


def strokes_on(truth):
    is_inside = ndimage.minimum_filter(truth, 21) == ndimage.maximum_filter(truth, 21)
    return truth * is_inside * (np.indices(truth.shape)[0] % 48 // 4 == 5)


def right(result, truth):
    return np.mean(np.asarray(result.labels) == truth)


def segment(image, **options):
    return fs.segment(image, **{"maps": False} | options)


def is_doubted(result):
    return any(note.kind == "doubt" for note in result.notes)


@pytest.fixture(scope="module")
def model():
    return fs.teach([(binned(grains(THREE, 1)), strokes_on(THREE[::2, ::2]))], pixel_size=0.5)


@pytest.mark.parametrize("options", [{}, {"tile": 256}, {"pixel_size": 250, "pixel_unit": "nm"}])
def test_a_finer_image_is_labelled_on_its_own_pixels(model, options, tmp_path):
    saved = fs.Model.load(model.save(tmp_path / "a.model"))
    result = segment(grains(TWO, 2), model=saved, **{"pixel_size": 0.25} | options)
    assert right(result, TWO) > 0.93
    assert "resampled" in result.notes[0]
    assert result.model == model


def test_a_model_that_knows_no_pixel_size_takes_the_image_as_it_is(model):
    image = grains(TWO, 2)
    unknowing = segment(image, model=replace(model, taught_on=TaughtOn()), pixel_size=0.25)
    assert_array_equal(unknowing.labels, segment(image, model=model).labels)
    assert right(unknowing, TWO) < 0.6


def test_maps_and_hurst_are_those_of_the_images_own_pixels(model):
    image = grains(TWO, 2)[:200]
    result = fs.segment(image, model=model, pixel_size=0.25, mask=COLUMNS[:200] > 30)
    assert_array_equal(result.labels > 0, COLUMNS[:200] > 30)
    assert result.h.shape == image.shape
    measured = fs.measure(image, result.labels, pixel_size=0.25, mask=COLUMNS[:200] > 30)
    assert_allclose(result.regions["hurst"], measured["hurst"], atol=1e-3)


def test_volumes_and_oblong_pixels_are_resampled_too(model):
    volume = np.stack([binned(grains(TWO, seed).repeat(2, axis=1)) for seed in (2, 3)])
    result = segment(volume, model=model, axes="ZYX", pixel_size=(0.5, 0.25))
    assert right(result, TWO[::2]) > 0.93


@pytest.mark.parametrize("frames", [(), (2,)])
def test_a_correction_at_another_pixel_size_follows_the_rule(model, frames):
    image = np.broadcast_to(grains(TWO, 2), (*frames, *TWO.shape))
    before, stroke = segment(image, model=model, pixel_size=0.25), np.zeros(image.shape, int)
    stroke[..., 101, 60:160] = 3
    after = segment(image, previous=before, scribbles=stroke, pixel_size=0.25)
    assert set(after.labels[after.labels != before.labels]) == {3}
    assert (after.labels[stroke > 0] == 3).all()
    assert right(segment(grains(THREE, 5), model=after.model, pixel_size=0.25), THREE) > 0.85
    erased = segment(image, previous=after, scribbles=0 * stroke, pixel_size=0.25)
    assert_array_equal(erased.labels, before.labels)


def test_a_pixel_size_that_is_given_later_moves_no_region():
    image = binned(grains(TWO, 2))
    first = segment(image, pixel_size=0.5)
    again = segment(image, previous=first, pixel_size=2)
    assert_array_equal(again.labels, first.labels)
    assert (first.model.taught_on.pixel_size, again.model.taught_on.pixel_size) == (
        (0.5, 0.5),
        (2, 2),
    )


@pytest.mark.parametrize(("size", "words"), [(1, "lacks the finest detail"), (50, "too far apart")])
def test_a_much_coarser_image_is_doubted(model, size, words):
    result = segment(binned(binned(grains(TWO, 2))), model=model, pixel_size=size)
    assert any(words in note and note.kind == "doubt" for note in result.notes)


def test_images_of_two_pixel_sizes_teach_one_model(tmp_path):
    coarse, fine = binned(grains(THREE, 1)), grains(TWO, 3)
    for name, image, size in (("fine", fine, 0.25), ("coarse", coarse, 0.5)):
        sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size}
        tifffile.imwrite(tmp_path / f"{name}.ome.tif", np.float32(image), metadata=sizes)
    only_third = strokes_on(THREE[::2, ::2]) // 3 * 3
    model = fs.teach(
        [(tmp_path / "fine.ome.tif", strokes_on(TWO)), (tmp_path / "coarse.ome.tif", only_third)]
    )
    assert model.taught_on.pixel_size == (0.5, 0.5)
    result = segment(binned(grains(THREE, 4)), model=model, pixel_size=0.5)
    assert right(result, THREE[::2, ::2]) > 0.85


def test_larger_pixels_are_means_over_their_area_and_holes_stay():
    image = np.random.default_rng(0).random((12, 18))
    assert_allclose(resized(image, (6, 9)), binned(image))
    assert_allclose(resized(image, (4, 6)), image.reshape(4, 3, 6, 3).mean(axis=(1, 3)))
    image[:4] = np.nan
    assert_array_equal(np.isnan(resized(image, (6, 9))), np.isnan(binned(image)))


@pytest.mark.parametrize(("taught", "given"), [(3, 2), (6, 5), (5, 4)])
def test_resampling_by_an_odd_factor_keeps_the_finest_octave(taught, given):
    def photographed(seed, size):
        scene, truth = fs.synthesize(900, (0.3, 0.7), 1, seed=seed)
        return scene.reshape(900 // size, size, -1, size).mean((1, 3)), truth[::size, ::size]

    first, (image, truth) = photographed(0, taught), photographed(1, given)
    own = segment(first[0], pixel_size=taught)
    other = segment(image, model=own.model, pixel_size=given)
    assert right(other, truth) > right(own, first[1]) - 0.06 > 0.75
    unrefined = segment(first[0], pixel_size=taught, refine=False).model
    assert is_doubted(segment(image, model=unrefined, pixel_size=given))


def stained(folder, seed, names):
    """Actin has the layout of the truth, DNA its mirror image, and any other channel none."""
    truth = TWO[::2, ::2]
    planes = {
        name: fs.synthesize(hurst=(0.2, 0.8), variance=(1, 3), layout=layout, seed=seed + k)[0]
        for k, (name, layout) in enumerate([("actin", truth), ("dna", 3 - truth)])
    }
    other = 9 * np.random.default_rng(seed).standard_normal(truth.shape)
    path = folder / f"{seed}.ome.tif"
    channels = np.float32([planes.get(name.lower(), other) for name in names])
    tifffile.imwrite(path, channels, metadata={"axes": "CYX", "Channel": {"Name": names}})
    return path, truth


@pytest.mark.parametrize("channel", [None, 0])
@pytest.mark.parametrize("names", [["DNA", "Actin"], ["tubulin", "DNA", "actin"]])
def test_channels_are_matched_by_name(tmp_path, channel, names):
    first, truth = stained(tmp_path, 10, ["actin", "DNA"])
    second, _ = stained(tmp_path, 20, names)
    model = fs.teach([(first, strokes_on(truth))], channel=channel)
    result = segment(second, model=model)
    assert right(result, truth) > 0.95
    corrected = segment(second, previous=result, scribbles=strokes_on(truth))
    assert right(segment(first, model=corrected.model), truth) > 0.95
    both = fs.teach([(first, strokes_on(truth)), (second, strokes_on(truth))], channel=channel)
    assert right(segment(second, model=both), truth) > 0.95


def test_channels_of_other_names_are_doubted_and_a_chosen_one_is_obeyed(tmp_path):
    first, truth = stained(tmp_path, 10, ["actin", "DNA"])
    model = fs.teach([(first, strokes_on(truth))], channel=0)
    result = segment(stained(tmp_path, 20, ["GFP", "DNA"])[0], model=model)
    assert any(
        "“actin”" in note and "“GFP”" in note and note.kind == "doubt" for note in result.notes
    )
    assert right(segment(first, model=model, channel=1), 3 - truth) > 0.95


def alloy(cuts, seed):
    truth = 1 + np.digitize(np.indices((160, 256))[1], np.multiply(cuts, 256))
    return 50 * truth + np.random.default_rng(seed).normal(0, 6, truth.shape), truth


@pytest.fixture(scope="module")
def of_levels():
    image, truth = alloy((0.33, 0.66), 0)
    return fs.teach([(image, strokes_on(truth))])


@pytest.mark.parametrize("gain", [1, 1.04])
@pytest.mark.parametrize("cuts", [(0.05, 0.1), (0, 0.5), (0.5, 1), (0, 0.9), (0, 1), (1, 1)])
def test_grey_levels_keep_their_labels_in_any_mixture(of_levels, cuts, gain):
    image, truth = alloy(cuts, 1)
    result = segment(gain * image, model=of_levels)
    assert right(result, truth) > 0.95
    assert not is_doubted(result)


@pytest.mark.parametrize(("gain", "offset"), [(0.6, 0), (1.5, 0), (1, 25), (1, 50)])
def test_other_grey_levels_are_adapted_to(of_levels, gain, offset):
    image, truth = alloy((0.33, 0.66), 1)
    assert right(segment(gain * image + offset, model=of_levels), truth) > 0.95


def test_the_note_marks_a_wrong_result_and_not_a_right_one(model):
    image, truth = binned(grains(THREE, 7)), THREE[::2, ::2]
    like, unlike = (
        segment(image, model=model),
        segment(ndimage.gaussian_filter(image, 4), model=model),
    )
    assert right(like, truth) > 0.9 > right(unlike, truth)
    assert (is_doubted(like), is_doubted(unlike)) == (False, True)
