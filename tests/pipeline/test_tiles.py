import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import fractalseg as fs
from fractalseg.images.calibration import Calibration
from fractalseg.images.marks import Marks
from fractalseg.io.reading import read_image
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.pieces import Pieces
from fractalseg.pipeline.sampling import sample


@pytest.fixture(scope="module")
def mosaic():
    image, truth = fs.synthesize((700, 790), (0.3, 0.6, 0.85), 1, layout="blobs", seed=2)
    image *= np.linspace(0.6, 1.4, 790, dtype=np.float32)
    return image, truth, fs.segment(image, n_regions=3)


def test_tiles_from_and_to_zarr_have_no_seams(mosaic, tmp_path):
    image, _, whole = mosaic
    store = zarr.create_array(tmp_path / "in.zarr", data=image, chunks=(200, 200))
    tiled = fs.segment(store, n_regions=3, tile=256, out=tmp_path / "out", pixel_size=2)
    same = tiled.labels[...] == whole.labels
    assert same.mean() > 0.99
    assert same[:, 250:262].mean() > 0.98
    assert np.abs(tiled.h[...] - whole.h).mean() < 0.03
    assert tiled.regions["area"].sum() == image.size
    assert tiled.regions["hurst"].tolist() == pytest.approx(
        whole.regions["hurst"].tolist(), abs=0.005
    )
    assert read_image(tmp_path / "out" / "labels.zarr").calibration == Calibration(2, 2, "µm")
    assert_array_equal(fs.load(tiled.save(tmp_path / "copy")).labels[...], tiled.labels[...])


@pytest.mark.parametrize("guided", [False, True])
def test_a_plane_too_large_to_hold_learns_from_patches(mosaic, monkeypatch, guided):
    image, truth, whole = mosaic
    monkeypatch.setattr("fractalseg.pipeline.sampling.WHOLE_PIXELS", 300**2)
    monkeypatch.setattr("fractalseg.pipeline.sampling.PATCH", 36)
    scribbles = None
    if guided:
        scribbles = np.zeros_like(truth)
        scribbles[50::150] = truth[50::150]
    tiled = fs.segment(image, n_regions=3, tile=384, scribbles=scribbles)
    assert fs.score(tiled.labels, whole.labels) > 0.97


def test_a_sample_keeps_every_label_of_strokes_that_lie_close_together():
    image = np.random.default_rng(0).normal(size=(2400, 2400)).astype(np.float32)
    strokes = np.zeros(image.shape, np.uint8)
    strokes[10:14, 10:60], strokes[280:284, 230:280] = 1, 2
    found = sample(Pieces.of(make_document(image)).only, Marks.of(strokes))
    assert found.piece.source.shape == (1024, 1024)
    assert found.strokes.present == (1, 2)
    values = found.strokes.values_in(found.piece.source.read())
    assert np.isin(values, image[strokes > 0]).all()


def test_a_dark_surround_is_left_out_of_every_tile(monkeypatch):
    image = 100 + 10 * fs.synthesize(512, (0.3, 0.7), 1, seed=0)[0]
    outside = np.hypot(*(np.indices(image.shape) - 255.5)) > 250
    image[outside] = np.random.default_rng(0).normal(3, 0.5, outside.sum())
    whole = fs.segment(image, maps=False)
    tiled = fs.segment(image, tile=256, maps=False)
    assert_array_equal(tiled.labels == 0, whole.labels == 0)
    monkeypatch.setattr("fractalseg.pipeline.sampling.WHOLE_PIXELS", 300**2)
    monkeypatch.setattr("fractalseg.pipeline.sampling._OVERVIEW_SIDE", 256)
    too_large = fs.segment(image, tile=256, maps=False)
    assert np.mean((too_large.labels == 0) == outside) > 0.98
    assert all("dark surround" in one.notes[0] for one in (whole, tiled, too_large))


def test_an_empty_tile_is_labelled_0(mosaic):
    image, _, whole = mosaic
    inside = np.ones(image.shape, bool)
    inside[:400, :400] = False
    tiled = fs.segment(image, model=whole.model, tile=256, mask=inside)
    assert_array_equal(tiled.labels > 0, inside)
    assert np.mean((tiled.labels == whole.labels)[inside]) > 0.98


def test_leaving_early_leaves_no_half_result(mosaic, tmp_path):
    steps = fs.segment_iter(mosaic[0], model=mosaic[2].model, tile=256, out=tmp_path / "out")
    next(step for step in steps if step.stage == "tiles")
    steps.close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("offset", [0, 1e6])
def test_every_column_of_a_tiled_table_is_that_of_the_whole(offset, monkeypatch):
    image, truth = fs.synthesize((512, 640), (0.3, 0.8), 1, layout="blobs", seed=3)
    image = image.astype(float) + 3 * (truth == 2) + offset
    whole = fs.segment(image, pixel_size=2)
    tiled = fs.segment(image, model=whole.model, tile=256, pixel_size=2)
    assert_frame_equal(tiled.regions, whole.regions, rtol=0.01, atol=0.003)
    measured = fs.measure(image, truth)
    assert measured["variance"].tolist() == pytest.approx([image[truth == k].var() for k in (1, 2)])
    monkeypatch.setattr("fractalseg.images.tiling.WHOLE_PIXELS", 300**2)
    monkeypatch.setattr("fractalseg.images.tiling.DEFAULT_TILE", 256)
    assert_frame_equal(fs.measure(image, truth), measured, rtol=1e-3)


def test_the_sample_of_a_regular_mosaic_does_not_meet_one_place_in_every_field():
    field = np.random.default_rng(0).integers(40, 60, (1024, 1024), np.uint8)
    field[400:624, 400:624] += 100
    plane = Pieces.of(make_document(np.tile(field, (4, 4)), specimen_only=False)).only
    values = sample(plane, None, 512**2).piece.source.read()
    assert 0.01 < np.mean(values > 100) < 0.5
