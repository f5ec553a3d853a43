import numba
import numpy as np
import pytest

from fractalseg.compute.simd import LANES, load, maximum, shifted, sqrt, store, total, vector


@numba.njit
def steps_and_sum(lines, out):
    before, sums = vector(0), vector(0)
    for j in range(0, lines.shape[1], LANES):
        here = load(lines, (1, j), 0)
        store(out, (0, j), load(lines, (1, j + 1), here) - here)
        store(out, (1, j), sqrt(maximum(0.25, shifted(before, here))) / 2)
        before = here
        sums += here * here
    return total(sums)


@pytest.mark.parametrize("width", [1, 15, 16, 17, 32, 45])
def test_vectors_keep_to_their_line_at_any_width(width):
    lines = np.random.default_rng(width).random((3, width), np.float32)
    out, line = np.full((3, width), 7, np.float32), lines[1]
    assert steps_and_sum(lines, out) == pytest.approx(line @ line, rel=1e-5)
    np.testing.assert_allclose(out[0], np.diff(line, append=line[-1]))
    np.testing.assert_allclose(out[1], np.sqrt(np.maximum(0.25, np.r_[0, line[:-1]])) / 2, 1e-6)
    assert (out[2] == 7).all()
