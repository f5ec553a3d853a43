"""Scribbles, and models on other images."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import fractalseg as fs

pytestmark = pytest.mark.simulation


def strokes_on(wanted):
    lines = np.zeros_like(wanted)
    lines[10::50], lines[11::50] = wanted[10::50], wanted[11::50]
    return lines * (ndimage.minimum_filter(wanted, 15) == ndimage.maximum_filter(wanted, 15))


@pytest.mark.parametrize("refine", [True, False])
def test_scribbles_keep_their_numbers(image, truth, refine):
    wanted = np.array([0, 300, 5])[truth]
    result = fs.segment(image, scribbles=strokes_on(wanted), refine=refine)
    assert np.mean(result.labels == wanted) > 0.95
    assert result.regions["label"].tolist() == [5, 300]


@pytest.mark.parametrize("alone", [1, 2, 3])
def test_scribbles_say_which_textures_belong_together(alone):
    image, truth = fs.synthesize((384, 384), (0.15, 0.65, 0.9), 1, layout="blobs", seed=4)
    wanted = 1 + (truth == alone)
    result = fs.segment(image, scribbles=strokes_on(wanted))
    assert np.mean(result.labels == wanted) > 0.94
    assert result.settings.n_regions == 2
    assert np.mean(fs.segment(image, model=result.model).labels == wanted) > 0.94


def test_scribbles_that_cannot_work_are_refused(image, truth):
    with pytest.raises(fs.InputError, match="1 label"):
        fs.segment(image, scribbles=strokes_on(truth) == 1)
    with pytest.raises(fs.InputError, match="label 2 lie only"):
        fs.segment(image, scribbles=strokes_on(truth), mask=truth == 1)


@pytest.mark.parametrize(
    "settings", [fs.Settings(), fs.Settings(refine=False), fs.Settings(penalty="rof", refine=False)]
)
def test_a_model_repeats_its_own_result_and_labels_other_images(image, settings):
    result = fs.segment(image, settings)
    assert np.mean(fs.segment(image, model=result.model).labels == result.labels) > 0.999
    other, truth = fs.synthesize((300, 256), (0.3, 0.7), 1, layout="rectangle", seed=9)
    assert np.mean(fs.segment(other, model=result.model).labels == truth) > 0.9


def test_a_model_keeps_its_labels_when_the_textures_change_places(clean):
    other, truth = fs.synthesize((300, 256), (0.7, 0.3), 1, layout="rectangle", seed=9)
    assert np.mean(fs.segment(other, model=clean.model).labels == 3 - truth) > 0.97


@pytest.mark.parametrize(("hurst", "label"), [(0.3, 1), (0.7, 2)])
def test_a_model_names_a_lone_texture(clean, hurst, label):
    other, _ = fs.synthesize((256, 256), hurst, 1, seed=5)
    assert np.mean(fs.segment(other, model=clean.model).labels == label) > 0.99


@pytest.mark.parametrize("gain", [0.7, 257, -1e-20])
def test_a_model_follows_a_change_of_gain(image, truth, clean, gain):
    assert np.mean(fs.segment(gain * image.astype(float), model=clean.model).labels == truth) > 0.97


def test_textures_that_differ_in_variance_alone_keep_their_labels():
    model = fs.segment(fs.synthesize((256, 256), 0.5, (1, 4))[0]).model
    quiet, loud = (fs.synthesize((256, 256), 0.5, variance, seed=3)[0] for variance in (1, 4))
    assert_array_equal(
        fs.segment(quiet, model=model).labels + fs.segment(loud, model=model).labels, 3
    )


def test_a_setting_that_the_model_fixes_is_not_silently_dropped(image, clean):
    with pytest.raises(fs.InputError, match="n_regions=2"):
        fs.segment(image, model=clean.model, n_regions=3)


@pytest.mark.parametrize("options", [{}, {"settings": fs.Settings()}, {"channel": None}])
def test_a_model_keeps_its_channel(image, truth, options):
    channels = np.stack([5 * image.T.reshape(image.shape), image])
    model = fs.segment(channels, channel_axis=0, channel=1).model
    for other in ({"image": channels, "channel_axis": 0}, {"image": np.stack([image] * 2)}):
        assert np.mean(fs.segment(**other, model=model, **options).labels == truth) > 0.97
    swapped = fs.segment(channels[::-1], channel_axis=0, channel=0, model=model)
    assert np.mean(swapped.labels == truth) > 0.97
