import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from fractalseg import synthesize
from fractalseg.images.source import open_source
from fractalseg.io.reading import read_image
from fractalseg.io.samples import SAMPLES


@pytest.mark.parametrize("key", SAMPLES)
def test_a_sample_matches_its_file_and_its_truth(key):
    sample = SAMPLES[key]
    image, truth = sample.load()
    loaded, from_file = open_source(image), read_image(sample.path)
    last = tuple(size - 1 for size in loaded.frame_shape)
    assert_array_equal(from_file.read(last), loaded.read(last))
    assert (truth is None) == (key in ("micrograph", "tissue"))
    if truth is not None:
        assert truth.shape == loaded.shape
        assert_array_equal(np.unique(truth), 1 + np.arange(sample.n_regions))


def test_the_ellipse_is_configuration_one():
    stored, made = SAMPLES["ellipse"].load(), synthesize(configuration="I")
    assert_allclose(stored, made, atol=0.008)


def test_the_wound_closes():
    wounds = SAMPLES["wound"].load()[1] == 2
    areas = wounds.sum(axis=(1, 2))
    assert [ndimage.label(wound)[1] for wound in wounds] == [1] * 6
    assert (np.diff(areas) < 0).all()
    assert 0 < areas[-1] < areas[0] / 2


def test_every_sample_has_its_origin_on_record():
    readme = (SAMPLES["flow"].path.parent / "README.md").read_text(encoding="utf-8")
    assert [key for key, sample in SAMPLES.items() if f"`{sample.path.name}`" not in readme] == []
