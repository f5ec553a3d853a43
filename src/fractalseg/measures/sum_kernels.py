"""Sums over the pieces into which a grid of blocks cuts the regions."""

import numpy as np

from fractalseg.arrays import Floats, Labels, Mask
from fractalseg.compute.jit import kernel


@kernel
def number_pieces(ranks: Labels, count: int, block: int) -> Labels:
    """Overwrite each rank by the number of its (block, rank) piece. Returns each piece's rank."""
    rows, width = ranks.shape
    piece_of = np.full(count, -1, np.int32)
    owners = [np.int32(0) for _ in range(0)]
    for top in range(0, rows, block):
        for left in range(0, width, block):
            first = len(owners)
            for i in range(top, min(top + block, rows)):
                line = ranks[i, left : left + block]
                for j in range(len(line)):
                    rank = line[j]
                    if piece_of[rank] < first:
                        piece_of[rank] = len(owners)
                        owners.append(rank)
                    line[j] = piece_of[rank]
    return np.array(owners, np.int32)


@kernel
def add_by_piece(pieces: Labels, values: Floats, counted: Mask, sums: Floats) -> None:
    """Add the number of counted pixels, their values and their squares to each piece's row."""
    rows, width = pieces.shape
    for i in range(rows):
        start = 0
        # Runs of one piece are summed in registers, which is far faster than pixel by pixel.
        while start < width:
            piece, stop = pieces[i, start], start + 1
            while stop < width and pieces[i, stop] == piece:
                stop += 1
            run, flags = values[i, start:stop], counted[i, start:stop]
            count = total = squares = 0.0
            for j in range(len(run)):
                weight = 1.0 if flags[j] else 0.0
                count += weight
                total += weight * run[j]
                squares += weight * run[j] * run[j]
            sums[piece, 0] += count
            sums[piece, 1] += total
            sums[piece, 2] += squares
            start = stop


@kernel
def add_energies(pieces: Labels, rings: Labels, details: Floats, sums: Floats) -> None:
    """Add the number of pixels, their energy and its diagonal part to each (piece, ring)."""
    rows, width = pieces.shape
    for i in range(rows):
        start = 0
        while start < width:
            piece, ring, stop = pieces[i, start], rings[i, start], start + 1
            while stop < width and pieces[i, stop] == piece and rings[i, stop] == ring:
                stop += 1
            level, plumb, slant = (
                details[0, i, start:],
                details[1, i, start:],
                details[2, i, start:],
            )
            upright = diagonal = np.float32(0)
            for j in range(stop - start):
                upright += level[j] * level[j] + plumb[j] * plumb[j]
                diagonal += slant[j] * slant[j]
            sums[piece, ring, 0] += stop - start
            sums[piece, ring, 1] += upright + diagonal
            sums[piece, ring, 2] += diagonal
            start = stop
