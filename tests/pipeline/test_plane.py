import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.pieces import Cache
from fractalseg.pipeline.update import update


def test_the_result_of_one_click(clean, truth):
    assert clean.labels.dtype == np.uint8
    assert np.mean(clean.labels == truth) > 0.98
    assert clean.v.shape == clean.h.shape == truth.shape
    assert clean.h[truth == 2].mean() > clean.h[truth == 1].mean() + 0.1
    assert clean.converged
    assert 0 < clean.gap < clean.settings.tol
    assert clean.regions["hurst"].tolist() == pytest.approx([0.3, 0.7], abs=0.06)
    assert "auto" not in clean.settings.model_dump(exclude={"appearance"}).values()
    assert clean.notes == ()


def test_the_settings_as_used_repeat_the_result(image, clean):
    assert_array_equal(fs.segment(image, clean.settings).labels, clean.labels)


def test_steps_stream_maps_that_are_never_written_again(image, clean):
    steps = [(step, step.h.copy()) for step in fs.segment_iter(image)]
    for step, h_then in steps:
        assert_array_equal(step.h, h_then)
    gaps = [step.gap for step, _ in steps if step.iteration]
    assert gaps[-1] < gaps[0] / 3
    fractions = [step.fraction for step, _ in steps]
    assert fractions == sorted(fractions)
    assert [step.result is None for step, _ in steps] == [True] * (len(steps) - 1) + [False]
    assert_array_equal(steps[-1][0].result.labels, clean.labels)


def test_lam_visibly_changes_refined_regions(image, truth, clean):
    rough, flat = (fs.segment(image, lam=clean.settings.lam * factor) for factor in (0.02, 300))
    assert fs.score(rough.labels, truth) < fs.score(clean.labels, truth) - 0.03
    assert np.unique(flat.labels).tolist() == [1]
    assert "Only 1 of the 2" in flat.notes[0]


def test_a_run_that_hits_the_limit_says_so(image):
    result = fs.segment(image, solver="pd", max_iter=30)
    assert (result.converged, result.iterations) == (False, 30)
    assert "limit of 30" in result.notes[0]
    assert [note.kind for note in pickle.loads(pickle.dumps(result)).notes] == ["convergence"]


@pytest.mark.parametrize("shape", [(100, 120), (256, 288), (1100, 1030)])
def test_a_rerun_previews_reuses_its_work_and_ends_as_a_fresh_run(shape, monkeypatch):
    image, _ = fs.synthesize(shape, (0.2, 0.8), 1)
    fresh, cache = fs.segment(image, lam=3, alpha=2), Cache(is_watched=True)
    shown = list(update(make_document(image), cache=cache))[-1].result
    monkeypatch.setattr("fractalseg.features.plane_features.leader_logs", None)
    monkeypatch.setattr("fractalseg.pipeline.fitting.guess_textures", None)
    abandoned = update(make_document(image, lam=100, alpha=1), shown, cache)
    next(abandoned), next(abandoned)
    steps = list(update(make_document(image, lam=3, alpha=2), shown, cache))
    preview = next(step for step in steps if step.labels is not None)
    assert np.mean(preview.labels == fresh.labels) > 0.98
    assert_array_equal(steps[-1].labels, fresh.labels)
    assert np.abs(steps[-1].h - fresh.h).mean() < 0.005


def test_the_input_is_left_untouched(image):
    copy = image.astype(np.float64)
    fs.segment(copy, mask=image > -2)
    assert_array_equal(copy, image)
