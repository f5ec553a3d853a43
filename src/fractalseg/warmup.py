"""Compile kernels by running them on tiny arrays. The arguments name modules; none means all."""

import sys
from collections.abc import Callable

import numpy as np

from fractalseg.compute.compiling import FIRST, LATER

_PLANE = np.random.default_rng(0).normal(size=(32, 32)).astype(np.float32)
_SPAN = (0, 8)


def _filters() -> None:
    from fractalseg.compute import filters
    from fractalseg.compute.filter_kernels import hot_rows
    from fractalseg.features.wavelets import leader_logs

    hot_rows(_PLANE, np.float32(1), _PLANE.copy(), *_SPAN)
    filters.hessian_and_slope(_PLANE)
    leader_logs(_PLANE, (1, 2), "haar", "tight", 1)
    filters.interpolate(
        filters.bin_mean(filters.box_mean(filters.blur(_PLANE, 1), 3), 2), 2, (32, 32)
    )


def _sums() -> None:
    from fractalseg.measures.sum_kernels import add_by_piece, add_energies, number_pieces

    pieces = np.zeros(_PLANE.shape, np.int32)
    number_pieces(pieces, 1, 64)
    add_by_piece(pieces, _PLANE, _PLANE > 0, np.zeros((1, 3)))
    add_energies(pieces, pieces.astype(np.uint8), np.stack([_PLANE] * 3), np.zeros((1, 1, 3)))


def _feret() -> None:
    from fractalseg.measures.geometry.feret_kernels import feret_diameters

    feret_diameters(np.zeros((1, 3), np.int64), np.ones(1, np.int64), 1.0, 1.0)


def _two_grid() -> None:
    from fractalseg.solvers.two_grid_kernels import correct_rows, restrict_rows

    for channels in (2, 1):
        fine, coarse = (np.zeros((side, channels, side), np.float32) for side in (32, 16))
        shifts, mixing = (np.float32(1),) * channels, np.eye(channels, dtype=np.float32)
        restrict_rows(fine, shifts, coarse, *_SPAN)
        correct_rows(fine, shifts, coarse, mixing, fine.copy(), *_SPAN)


def _admm() -> None:
    from fractalseg.solvers.admm_kernels import rescale_state
    from fractalseg.solvers.minimising import denoise

    for channels in (1, 2, 3):  # see `simd.unrolled`
        denoise(np.stack([_PLANE] * channels), 1)
    rescale_state(np.ones((2, 3, 2), np.float32), np.ones(1, np.float32))


def _brush() -> None:
    from fractalseg.api import segment

    strokes = np.zeros(_PLANE.shape, np.uint8)
    strokes[:4], strokes[-4:] = 1, 2
    segment(_PLANE, scribbles=strokes, maps=False)


def _paper() -> None:
    from fractalseg.solvers.fractal import solve

    for solver in ("acpd", "fista"):
        solve(np.stack([_PLANE, _PLANE.T]), (1, 2), solver=solver, max_iter=1)


_RUNS: dict[str, Callable[[], None]] = {
    "compute.filter_kernels": _filters,
    "measures.sum_kernels": _sums,
    "measures.geometry.feret_kernels": _feret,
    "solvers.two_grid_kernels": _two_grid,
    "solvers.admm_kernels": _admm,
    "solvers.gap_kernels": _admm,
    "models.forest_kernels": _brush,
    "solvers.partition_kernels": _brush,
    "solvers.first_order_kernels": _paper,
}

if __name__ == "__main__":
    for module in sys.argv[1:] or [name for share in FIRST + LATER for name in share]:
        _RUNS[module]()
