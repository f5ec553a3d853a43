"""One click on small regions, colour and drift; its doubts, and its further guesses."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fractalseg as fs

ROWS, COLUMNS = np.mgrid[:384, :384]
DRIFT = 1 + 0.25 * np.sin(ROWS / 70) * np.cos(COLUMNS / 90 + 1)


def discs(*places):
    return 1 + np.any([np.hypot(ROWS - y, COLUMNS - x) < r for y, x, r in places], axis=0)


@pytest.mark.parametrize(("hurst", "variance"), [((0.35, 0.8), (1, 2.2)), ((0.7, 0.25), (1, 0.6))])
def test_small_regions_under_a_drift(hurst, variance):
    layout = discs((70, 90, 24), (200, 300, 28), (310, 120, 20))
    image, truth = fs.synthesize(384, hurst, variance, layout, seed=7)
    for n_regions in (2, "auto"):
        result = fs.segment(image * DRIFT, n_regions=n_regions, maps=False)
        found = result.labels == result.regions["label"][result.regions["area"].idxmin()]
        assert np.sum(found & (truth == 2)) / np.sum(found | (truth == 2)) > 0.7
    again = fs.segment(5 * image[::-1], model=result.model, maps=False)
    assert fs.score(again.labels, truth[::-1]) > 0.98


@pytest.mark.parametrize("seed", [16, 17, 26])
def test_small_regions_are_not_joined_to_a_drift_that_resembles_them(seed):
    random, places = np.random.default_rng(seed), np.mgrid[:512, :512]
    layout = np.ones((512, 512), int)
    for _ in range(random.integers(3, 6)):
        layout[np.hypot(*places - random.uniform(40, 472, (2, 1, 1))) < random.uniform(16, 32)] = 2
    drift = ndimage.zoom(ndimage.gaussian_filter(random.normal(size=(65, 65)), 10), 8)[:512, :512]
    image, truth = fs.synthesize(512, (0.35, 0.8), (1, 2.2), layout, seed=seed)
    labels = fs.segment(
        image * (0.8 + 0.4 * (drift - drift.min()) / np.ptp(drift)), maps=False
    ).labels
    found = labels != np.bincount(labels.ravel()).argmax()
    assert np.sum(found & (truth == 2)) / np.sum(found | (truth == 2)) > 0.7


@pytest.mark.parametrize("seed", [0, 3])
def test_the_step_between_two_surfaces_is_no_region(seed):
    image, truth = fs.synthesize(field="surface", blur=1, noise=0.02, seed=seed)
    assert fs.score(fs.segment(image, maps=False).labels, truth) > 0.95


def test_a_material_is_not_cut_where_its_focus_drifts():
    image, truth = fs.mix([photo()[:200, :200] for photo in (data.grass, data.gravel)])
    blurring, scores = ndimage.gaussian_filter(image, 1) - image, []
    for turns in range(4):
        drift = np.rot90(np.linspace(0, 0.7, 200) * np.ones((200, 1)), turns)
        scores.append(fs.score(fs.segment(image + drift * blurring, maps=False).labels, truth))
    assert np.mean(scores) > 0.85


def test_a_drift_is_never_a_region():
    image = fs.synthesize(384, 0.5, 1, seed=2)[0] * DRIFT
    assert fs.segment(image, n_regions="auto", maps=False).settings.n_regions == 1
    assert [note.kind for note in fs.segment(image, maps=False).notes] == ["doubt"]


@pytest.fixture(scope="module")
def one_texture():
    return fs.synthesize((256, 288), 0.5, 1, seed=3)[0]


@pytest.mark.parametrize("channel_axis", [-1, 0])
def test_colour_alone_tells_regions_apart(one_texture, truth, channel_axis, tmp_path):
    tint = np.array([[0, 0, 0], [12, -4, 5], [-12, 4, -5]])[truth]
    image = np.moveaxis(120 + 20 * one_texture[..., None] + tint, -1, channel_axis)
    result = fs.segment(image, channel_axis=channel_axis, maps=False)
    assert fs.score(result.labels, truth) > 0.98
    model = fs.Model.load(result.save(tmp_path))
    dimmer = fs.segment(image / 3, model=model, channel_axis=channel_axis, tile=256, maps=False)
    assert np.mean(dimmer.labels == result.labels) > 0.98
    assert (
        fs.score(
            fs.segment(image, channel_axis=channel_axis, appearance="off", maps=False).labels, truth
        )
        < 0.9
    )
    with pytest.raises(fs.InputError, match="compares 3 channels"):
        fs.segment(one_texture, model=model)


def test_brightness_counts_only_when_it_is_on(one_texture, truth):
    image = one_texture + 1.5 * ndimage.gaussian_filter(truth.astype(float), 3)
    assert fs.score(fs.segment(image, appearance="on", maps=False).labels, truth) > 0.97
    assert fs.score(fs.segment(image, maps=False).labels, truth) < 0.9


def test_stained_tissue_splits_by_its_stain():
    image = data.immunohistochemistry()
    brown = ndimage.gaussian_filter(image[..., 0] - image[..., 2].astype(float), 6) > 30
    assert fs.score(fs.segment(image, maps=False).labels, brown) > 0.88


def test_no_third_texture_lies_between_two_others():
    layout = np.where(COLUMNS > 290, 3, discs((190, 140, 90)))
    image, truth = fs.synthesize(384, (0.15, 0.85, 0.5), 1, layout, seed=1)
    labels = fs.segment(image, n_regions=3, maps=False).labels
    assert fs.score(labels, truth) > 0.97
    assert not (labels[:, :270] == 2).any()


def test_a_toss_up_is_called_a_guess():
    quarters = 1 + (ROWS > 192) + 2 * (COLUMNS > 192)
    image, _ = fs.synthesize(384, (0.4, 0.4, 0.55, 0.55), (1, 1.35, 1, 1.35), quarters, seed=0)
    assert any("guess" in note for note in fs.segment(image, maps=False).notes)


def test_regions_that_leave_much_unexplained_are_called_a_guess():
    layout = 1 + (ROWS // 96 + COLUMNS // 96 * 2) % 5
    image, _ = fs.synthesize(384, (0.2, 0.8, 0.5, 0.2, 0.8), (1, 1, 3, 9, 9), layout, seed=0)
    assert [note.kind for note in fs.segment(image, maps=False).notes] == ["doubt"]
    assert not fs.segment(image, n_regions=5, maps=False).notes


@pytest.mark.parametrize("count", [2, 3])
def test_one_of_the_first_guesses_goes_by_brightness(count):
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=(256, 256)), 10)
    phases = np.digitize(field, np.quantile(field, np.arange(1, count) / count))
    grain = np.where(COLUMNS[:256, :256] < 128, 0.1, 0.3) * random.normal(size=field.shape)
    image = ndimage.gaussian_filter(phases.astype(float), 1.5) + grain

    def best(**settings):
        guesses = (fs.segment(image, guess=k, maps=False, **settings) for k in (1, 2, 3, 4))
        return max(fs.score(guess.labels, phases) for guess in guesses)

    assert best(n_regions=count) > 0.9
    assert best(n_regions=count, appearance="off") < 0.8


def test_a_guess_finds_fine_particles_of_a_coarse_phases_brightness():
    random = np.random.default_rng(1)

    def smooth(width):
        field = ndimage.gaussian_filter(random.normal(size=(256, 256)), width)
        return field / field.std()

    is_coarse = smooth(12) > 0
    is_crowded = ~is_coarse & (COLUMNS[:256, :256] < 40)
    is_bright = is_coarse | is_crowded & (smooth(1.5) > 0)
    image = ndimage.gaussian_filter(1.0 * is_bright, 2) + 0.15 * smooth(10)
    image += np.where(ROWS[:256, :256] < 128, 0.05, 0.15) * random.normal(size=(256, 256))
    guesses = (fs.segment(image, n_regions=3, guess=k, maps=False) for k in (1, 2, 3, 4))
    assert max(fs.score(one.labels, 1 + is_coarse + 2 * is_crowded) for one in guesses) > 0.85


def test_a_weaker_split_is_among_the_first_guesses():
    layout = np.where(COLUMNS < 130, 3, discs((190, 260, 80)))
    image, _ = fs.synthesize(384, (0.3, 0.7, 0.3), (1, 1, 25), layout, seed=0)
    guesses = [fs.segment(image, guess=number, maps=False).labels for number in (1, 2, 3, 4)]
    assert fs.score(guesses[0], layout == 3) > 0.97
    assert max(fs.score(labels, layout == 2) for labels in guesses) > 0.95


def test_further_guesses_are_distinct_and_come_round():
    random = np.random.default_rng(0)
    centres = (random.random((384, 384)) < 0.002) & (np.abs(COLUMNS - 192) > 60)
    cells = ndimage.distance_transform_edt(~centres) < 9
    image = random.normal(size=cells.shape) * np.where(cells, 6, 1)
    guesses = [fs.segment(image, guess=number, maps=False) for number in (1, 2, 3)]
    assert fs.score(guesses[0].labels, cells) > 0.9
    assert max(fs.score(one.labels, np.abs(COLUMNS - 192) > 55) for one in guesses) > 0.88
    assert fs.segment(image, guess=50, maps=False).settings.guess < 15
