"""Floors on seeds that no constant was chosen with. The benchmarks have the real figures."""

import numpy as np
import pytest
from scipy import ndimage

import fractalseg as fs
from fractalseg.io.samples import SAMPLES

pytestmark = pytest.mark.simulation


def mean_score(settings=None, seeds=(1000, 1001), **field):
    pairs = [fs.synthesize(seed=seed, **field) for seed in seeds]
    return np.mean([fs.score(fs.segment(image, settings).labels, truth) for image, truth in pairs])


@pytest.mark.parametrize(("name", "floor"), [("I", 0.975), ("III", 0.94), ("VI", 0.96)])
def test_defaults_on_the_papers_configurations(name, floor):
    assert mean_score(configuration=name) > floor


def test_blobs_in_an_awkward_shape():
    assert mean_score(shape=(397, 601), layout="blobs") > 0.95


def test_the_paper_preset_scores_as_in_the_paper():
    assert 0.87 < mean_score(fs.Settings.paper(solver="auto"), range(3)) < 0.95


def test_the_paper_preset_runs_its_own_solver(image):
    result = fs.segment(image[:128, :128], fs.Settings.paper())
    assert (result.settings.solver, result.settings.tol, result.converged) == ("acpd", 1e-4, True)
    assert result.h[result.labels == 1].max() <= result.h[result.labels == 2].min() or (
        result.h[result.labels == 2].max() <= result.h[result.labels == 1].min()
    )


@pytest.mark.parametrize("key", ["regions", "mixture", "mixture3", "flow", "wound"])
def test_samples(key):
    image, truth = SAMPLES[key].load()
    assert fs.score(fs.segment(image, n_regions=SAMPLES[key].n_regions).labels, truth) > 0.95


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_boundary_is_not_shifted(refine, axis):
    """Both orders of the textures, so that neither one's spread over the other counts."""
    halves = 1 + (np.indices((256, 256))[axis] >= 128)
    positions = []
    for hursts in ((0.15, 0.85), (0.85, 0.15)):
        labels = fs.segment(
            fs.synthesize(hurst=hursts, variance=1, layout=halves)[0], refine=refine
        ).labels
        positions.append(256 * np.mean(labels == labels[0, 0]))
    assert positions == pytest.approx([128, 128], abs=3)
    assert np.mean(positions) == pytest.approx(128, abs=1)  # even filters allow half a pixel


def test_small_contrasted_objects_get_the_fine_scale():
    random = np.random.default_rng(0)
    cells = ndimage.binary_dilation(
        random.random((300, 300)) < 6e-4, np.hypot(*np.mgrid[-8:9, -8:9]) < 8
    )
    result = fs.segment(random.standard_normal(cells.shape) * np.where(cells, 6, 1))
    assert fs.score(result.labels, cells) > 0.96


def test_twelve_regions():
    hursts, variances = [0.15, 0.5, 0.85] * 4, np.repeat([1, 4, 16, 64], 3)
    image, truth = fs.synthesize((640, 640), hursts, variances, layout="rectangle")
    result = fs.segment(image, n_regions=12)
    assert result.regions["label"].tolist() == list(range(1, 13))
    assert result.regions["hurst"].is_monotonic_increasing
    assert fs.score(result.labels, truth) > 0.85


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_auto_counts_the_textures(count):
    image, _ = fs.synthesize((384, 384), [0.2, 0.8, 0.4, 0.6][:count], 1, layout="blobs", seed=1000)
    result = fs.segment(image, n_regions="auto")
    assert result.settings.n_regions == len(result.regions) == count
    assert not result.notes


def test_two_regions_of_one_texture_are_called_weak():
    image, _ = fs.synthesize((384, 384), hurst=0.5, variance=1, seed=1000)
    assert any("weak" in note for note in fs.segment(image).notes)
