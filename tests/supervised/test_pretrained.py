"""The pretrained voter, with the real weights. They are downloaded once, as a user's would be."""

import sys
import threading
import time
from dataclasses import replace

import huggingface_hub
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from safetensors.numpy import save_file
from scipy import ndimage

import fractalseg as fs
from fractalseg.compute.generators import last, outcome
from fractalseg.features.pretrained import tokens, weights
from fractalseg.features.pretrained.network import forward
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.pieces import Cache
from fractalseg.pipeline.update import update

ROWS, COLUMNS = np.mgrid[:196, :280]
TRUTH = 1 + (COLUMNS + ROWS // 3 > 170)
STROKES = TRUTH * (ROWS % 64 // 4 == 7) * (np.abs(COLUMNS + ROWS // 3 - 170) > 25)


def shapes(seed, truth=TRUTH):
    """Rings in one region and crosses in the other, with about as much ink."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[-12:13, -12:13]
    ring = np.abs(np.hypot(y, x) - 7.5) < 1
    cross = (np.abs(y) < 1.1) & (np.abs(x) < 9) | (np.abs(x) < 1.1) & (np.abs(y) < 9)
    image = np.zeros(np.add(truth.shape, 25))
    for row in range(6, truth.shape[0] - 5, 24):
        for column in range(6, truth.shape[1] - 5, 24):
            top, left = np.add((row, column), random.integers(-3, 4, 2))
            shape = np.float32(ring if truth[row, column] == 1 else cross)
            turned = ndimage.rotate(shape, random.uniform(0, 90), reshape=False, order=1)
            image[top : top + 25, left : left + 25] += turned
    return image[12:-13, 12:-13].clip(0, 1) + random.normal(0, 0.1, truth.shape)


def segment(image, **options):
    return fs.segment(image, **{"maps": False} | options)


def right(result, truth=TRUTH):
    return np.mean(np.asarray(result.labels) == truth)


@pytest.fixture(scope="module")
def taught():
    return segment(shapes(0), scribbles=STROKES, pretrained=True)


@pytest.fixture
def passes(monkeypatch):
    """The shapes of the pictures that go through the network from now on."""
    seen = []
    monkeypatch.setattr(
        tokens, "forward", lambda *given: seen.append(given[1].shape) or forward(*given)
    )
    return seen


def test_the_forward_pass_gives_the_tokens_of_the_reference():
    """The values are those of `transformers`; `benchmarks/pretrained.py network` prints them."""
    picture = np.random.default_rng(0).random((42, 70, 3), np.float32)
    found = outcome(forward(outcome(weights.fetch_weights()).arrays, picture))
    assert_allclose(
        found[1, 3, ::96], [1.78, -0.68, 4.46, 11.17, 0.09, 0.56, -0.26, 0.07], atol=0.05
    )


def test_the_network_alone_tells_the_shapes_on_another_image(taught):
    network = replace(taught.model.classifier.network, share=1)
    alone = replace(
        taught.model, classifier=replace(taught.model.classifier, network=network, trust=0)
    )
    assert right(segment(shapes(1, TRUTH[:, ::-1]), model=alone), TRUTH[:, ::-1]) > 0.9
    assert taught.model.classifier.network.share > 0.4


def test_strokes_that_the_network_cannot_predict_take_its_say_away():
    image, strokes = shapes(0, 1 + 0 * TRUTH), np.zeros_like(TRUTH)
    for number, (row, column) in enumerate(np.ndindex(3, 4)):
        strokes[30 + 60 * row : 34 + 60 * row, 20 + 65 * column : 55 + 65 * column] = (
            1 + (number + row) % 2
        )
    assert segment(image, scribbles=strokes, pretrained=True).model.classifier.network.share == 0


def test_the_network_runs_once_and_is_no_source_of_the_maps(taught, passes):
    stroke = STROKES.copy()
    stroke[60:64, 40:100] = 2
    after = fs.segment(shapes(0), scribbles=stroke, previous=taught)
    assert not passes
    assert after.model.classifier.network is not None
    assert set(after.labels[after.labels != taught.labels]) == {2}
    weights = {"lam": after.settings.lam, "alpha": after.settings.alpha}
    assert_array_equal(after.h, fs.segment(shapes(0), **weights).h)


def test_the_network_can_be_turned_on_and_off_for_strokes_that_are_there(taught):
    plain = segment(shapes(0), scribbles=STROKES)
    assert_array_equal(segment(shapes(0), previous=plain, pretrained=True).labels, taught.labels)
    assert_array_equal(segment(shapes(0), previous=taught, pretrained=False).labels, plain.labels)
    for model in (plain.model, taught.model):
        with pytest.raises(fs.InputError, match="made with pretrained="):
            segment(shapes(1), model=model, pretrained=not model.settings.pretrained)


def test_a_watched_run_answers_first_and_goes_on_where_it_was_stopped(taught, passes):
    document = make_document(shapes(5), scribbles=STROKES, pretrained=True, maps=False)
    cache = Cache(is_watched=True)
    steps = update(document, cache=cache)
    preview = next(step for step in steps if step.labels is not None)
    assert not passes
    assert_array_equal(preview.labels, segment(shapes(5), scribbles=STROKES).labels)
    assert [next(steps).stage for _ in range(4)] == ["network"] * 4
    steps.close()
    assert last(update(document, cache=cache)).result.model.classifier.network
    assert len(passes) == 1


def test_a_saved_model_labels_stacks_and_tiles_and_keeps_learning(taught, tmp_path):
    model = fs.Model.load(taught.model.save(tmp_path / "a.model"))
    assert model == taught.model == fs.load(taught.save(tmp_path / "result")).model
    volume = segment(np.stack([shapes(1), shapes(0)]), model=model, axes="ZYX")
    assert right(volume) > 0.9
    assert right(segment(shapes(1), model=model, tile=256), TRUTH) > 0.9
    corrected = fs.segment(
        shapes(1), fs.Settings(maps=False), model=model, scribbles=STROKES * (ROWS < 40)
    )
    then, now = (one.classifier.network.examples.points for one in (model, corrected.model))
    assert {row.tobytes() for row in then} < {row.tobytes() for row in now}


def test_windows_cover_a_plane_with_shares_that_add_up_and_fade():
    for count in (1, 48, 49, 66, 67, 293):
        totals = np.zeros(count)
        for span, shares in tokens._windows(count):
            totals[span] += shares
            assert span.stop - span.start <= tokens.WHOLE_SIDE
            assert span.start == 0 or shares[0] < 0.1
        assert_allclose(totals, 1, rtol=1e-6)


def test_windows_leave_no_seam(monkeypatch, passes):
    monkeypatch.setattr(tokens, "WHOLE_SIDE", 14)
    monkeypatch.setattr(tokens, "WINDOW", 14)
    picture = np.uint8(255 * np.random.default_rng(0).random((84, 420, 1)))
    grid = tokens.tokens_of(picture, outcome(weights.fetch_weights())).grid.astype(float)
    steps = np.linalg.norm(np.diff(grid, axis=1), axis=2).mean(axis=0)[1:-1]
    assert len(passes) >= 4
    assert steps.max() < 1.4 * np.median(steps)


def test_its_clusters_are_the_second_guess(taught):
    first, second = (segment(shapes(0), pretrained=True, guess=number) for number in (1, 2))
    assert_array_equal(first.labels, segment(shapes(0)).labels)
    assert (second.settings.guess, second.strokes) == (2, None)
    assert fs.score(second.labels, TRUTH) > 0.9
    assert second.model.classifier.network is not None
    assert_array_equal(
        segment(shapes(0), pretrained=True, guess=3).labels, segment(shapes(0), guess=2).labels
    )


@pytest.mark.parametrize(("side", "count"), [(33, 2), (48, 2), (100, 4), (144, 8)])
def test_a_small_image_gets_a_second_guess_too(side, count):
    image = fs.synthesize(160, (0.3, 0.7), 1, seed=0)[0][:side, :side]
    assert segment(image, pretrained=True, guess=2, n_regions=count).labels.all()


@pytest.fixture
def hub(monkeypatch):
    """No weights are cached, and the hub does what the test gives it to do."""
    monkeypatch.delenv(weights.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *names: None)
    return lambda download: monkeypatch.setattr(huggingface_hub, "hf_hub_download", download)


def test_with_no_network_the_message_names_the_folder_and_nothing_else_needs_one(hub):
    def offline(*names, **options):
        raise ConnectionError("no route")

    hub(offline)
    assert right(segment(shapes(0), scribbles=STROKES)) > 0.5
    with pytest.raises(fs.InputError, match=r"no route.*FRACTALSEG_WEIGHTS"):
        segment(shapes(0), scribbles=STROKES, pretrained=True)


def test_a_download_shows_progress_and_can_be_cancelled(hub):
    has_stopped = threading.Event()

    def endless(*names, tqdm_class):
        try:
            with tqdm_class(total=10_000, unit="B") as progress:
                while True:
                    progress.update(1)
                    time.sleep(0.01)
        finally:
            has_stopped.set()

    hub(endless)
    steps = fs.segment_iter(shapes(0), scribbles=STROKES, pretrained=True)
    assert next(step for step in steps if step.fraction > 0).stage == "download"
    steps.close()
    assert has_stopped.wait(30)


def test_a_folder_serves_and_other_weights_are_refused(taught, tmp_path, monkeypatch):
    real, file = outcome(weights.fetch_weights()), tmp_path / weights.FILE
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path))
    for write, words in [
        (lambda: None, "does not exist"),
        (lambda: file.write_bytes(b"\x80\x04pickle"), "damaged"),
        (lambda: save_file({"weight": np.zeros(3)}, file), "does not hold the weights"),
        (
            lambda: save_file(real.arrays, file, {"other": "copy"}),
            f"{real.checksum}.*teach the model again",
        ),
    ]:
        write()
        with pytest.raises(fs.InputError, match=words):
            segment(shapes(1), model=taught.model)
    file.write_bytes(real.path.read_bytes())
    assert right(segment(shapes(1), model=taught.model)) > 0.9


def test_without_the_extra_the_message_names_it(monkeypatch):
    monkeypatch.delenv(weights.FOLDER_VARIABLE, raising=False)
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    with pytest.raises(fs.InputError, match=r"extra `pretrained`.*pip install huggingface_hub"):
        segment(shapes(0), scribbles=STROKES, pretrained=True)
