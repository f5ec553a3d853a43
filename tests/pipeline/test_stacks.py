import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fractalseg as fs


@pytest.fixture(scope="module")
def closing():
    """A smooth band that narrows to nothing, in a rough sheet that bleaches."""
    distance = np.abs(np.arange(192) - 96) * np.ones((160, 1))
    truth = np.array([1 + (distance < half) for half in (60, 40, 20, 0)])
    rough, smooth = (
        np.array([fs.synthesize((160, 192), hurst, 1, seed=seed)[0] for seed in range(4)])
        for hurst in (0.2, 0.8)
    )
    return np.where(truth == 2, smooth, rough) * np.array([1, 0.9, 0.8, 0.7])[:, None, None], truth


def test_a_label_means_one_texture_in_every_frame(closing):
    stack, truth = closing
    result = fs.segment(da.from_array(stack, (1, 160, 192)))
    assert (result.labels == truth).mean(axis=(1, 2)).min() > 0.97
    wound = result.regions.query("label == 2")
    assert wound["frame"].tolist() == [0, 1, 2, 3]
    assert wound["area"].is_monotonic_decreasing
    assert wound["area"].iloc[-1] == 0
    assert_array_equal(fs.segment(stack, jobs=1).labels, result.labels)


def test_scribbles_may_be_on_different_frames(closing):
    stack, truth = closing
    scribbles = np.zeros(stack.shape, np.uint8)
    scribbles[0, 20:140, 94:97], scribbles[1, 20:140, 20:23] = 4, 9
    labels = fs.segment(stack, scribbles=scribbles).labels
    assert np.mean(labels == np.array([0, 9, 4])[truth]) > 0.96


def test_a_blank_frame_does_not_stop_the_rest(closing):
    stack, truth = closing[0].copy(), closing[1]
    stack[2] = 0
    result = fs.segment(stack)
    assert not result.labels[2].any()
    assert np.mean(result.labels[0] == truth[0]) > 0.97
    assert "Blank frames were labelled 0: 2." in result.notes
    with pytest.raises(fs.InputError, match="constant"):
        fs.segment(0 * stack)


def test_one_mask_serves_every_frame_and_axes_get_columns(closing):
    inside = np.ones((160, 192), bool)
    inside[:30] = False
    result = fs.segment(closing[0].reshape(2, 2, 160, 192), mask=inside)
    assert_array_equal(result.labels > 0, np.broadcast_to(inside, (2, 2, 160, 192)))
    assert result.regions.query("label == 1")[["frame", "t", "z"]].to_numpy().tolist() == [
        [0, 0, 0],
        [1, 0, 1],
        [2, 1, 0],
        [3, 1, 1],
    ]


def test_measure_gives_a_row_for_each_frame_and_region(closing):
    table = fs.measure(*closing)
    assert (
        table[["frame", "label"]].to_numpy().tolist()
        == [[f, k] for f in range(4) for k in (1, 2)][:-1]
    )
    assert table.query("label == 1")["hurst"].tolist() == pytest.approx([0.2] * 4, abs=0.12)
