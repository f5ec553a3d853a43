import numpy as np
import pytest

import fractalseg as fs


@pytest.mark.parametrize(
    "change",
    [
        {"n_regions": 0},
        {"n_regions": 13},
        {"n_regions": 2.5},
        {"n_regions": True},
        {"lam": True},
        {"lam": 0},
        {"lam": float("nan")},
        {"alpha": "much"},
        {"octaves": (3, 3)},
        {"octaves": (0, 3)},
        {"wavelet": "bior2.2"},
        {"tol": 2},
        {"max_iter": 0},
        {"penalty": "tv"},
        {"channel": -1},
    ],
)
def test_an_impossible_setting_is_named(image, change):
    (name,) = change
    with pytest.raises(fs.InputError, match=f"^{name} cannot be"):
        fs.segment(image, **change)


def test_a_misspelt_setting_gets_a_suggestion(image):
    with pytest.raises(fs.InputError, match="Did you mean 'n_regions'"):
        fs.segment(image, regions=3)


def test_settings_are_frozen_and_replace_copies():
    settings = fs.Settings()
    with pytest.raises(ValueError, match="frozen"):
        settings.lam = 3
    assert (settings.replace(lam=np.float32(3), n_regions=np.int64(4)).lam, settings.lam) == (
        3,
        "auto",
    )


def test_the_paper_preset_has_the_papers_tolerances():
    tolerances = [fs.Settings.paper(penalty=name).tolerance for name in ("rof", "joint", "coupled")]
    assert tolerances == [5e-3, 5e-3, 1e-4]
