"""Separable filters with mirrored borders, over a span of rows."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel

ZERO = np.float32(0)


@inlined
def _mirror(index: int, length: int) -> int:
    index %= 2 * length
    return index if index < length else 2 * length - 1 - index


@inlined
def _mirror_margins(line: Floats, margin: int, width: int) -> None:
    """Fill the margins on both sides of line[margin : margin + width]."""
    for k in range(1, margin + 1):
        line[margin - k] = line[margin + _mirror(-k, width)]
        line[margin + width + k - 1] = line[margin + _mirror(width + k - 1, width)]


@inlined
def _add_two(out: Floats, a: np.float32, first: Floats, b: np.float32, second: Floats) -> None:
    for j in range(len(out)):
        out[j] += a * first[j] + b * second[j]


@kernel
def wavelet_rows(
    image: Floats,
    taps: Floats,
    offsets: tuple[int, int],
    step: int,
    smooth: Floats,
    details: Floats,
    start: int,
    stop: int,
) -> None:
    """One undecimated octave. Tap k of the low (0) or high (1) pass reads at offset + k·step."""
    rows, width = image.shape
    length = taps.shape[1]
    margin = max(abs(offsets[0]), abs(offsets[1])) + length * step
    line = np.empty(width + 2 * margin, np.float32)
    inner = line[margin : margin + width]
    for i in range(start, stop):
        for down in range(2):
            inner[:] = ZERO
            for k in range(0, length, 2):
                at = i + offsets[down] + k * step
                first, second = image[_mirror(at, rows)], image[_mirror(at + step, rows)]
                _add_two(inner, taps[down, k], first, taps[down, k + 1], second)
            _mirror_margins(line, margin, width)
            for across in range(2):
                band = 2 * down + across
                out = details[band - 1, i] if band else smooth[i]
                out[:] = ZERO
                for k in range(0, length, 2):
                    at = margin + offsets[across] + k * step
                    _add_two(out, taps[across, k], line[at:], taps[across, k + 1], line[at + step :])


@kernel
def raise_to_details(
    peak: Floats, details: Floats, factor: np.float32, start: int, stop: int
) -> None:
    """peak = max(peak, factor·|detail|) over the three orientations."""
    for i in range(start, stop):
        for j in range(peak.shape[1]):
            largest = max(abs(details[0, i, j]), abs(details[1, i, j]), abs(details[2, i, j]))
            peak[i, j] = max(peak[i, j], factor * largest)


@inlined
def _max_of_three(out: Floats, first: Floats, second: Floats, third: Floats) -> None:
    for j in range(len(out)):
        out[j] = max(first[j], second[j], third[j])


@kernel
def dilate_rows(image: Floats, step: int, out: Floats, start: int, stop: int) -> None:
    """The maximum over the 3×3 points `step` apart around each pixel."""
    rows, width = image.shape
    line = np.empty(width + 2 * step, np.float32)
    for i in range(start, stop):
        above, below = image[_mirror(i - step, rows)], image[_mirror(i + step, rows)]
        _max_of_three(line[step : step + width], above, image[i], below)
        _mirror_margins(line, step, width)
        _max_of_three(out[i], line, line[step:], line[2 * step :])


@kernel
def energy_rows(band: Floats, floor: np.float32, out: Floats, start: int, stop: int) -> None:
    """floor + the mean square over the 3×3 pixels around each pixel."""
    rows, width = band.shape
    line = np.empty(width + 2, np.float32)
    ninth = np.float32(1 / 9)
    for i in range(start, stop):
        above, here, below = band[max(i - 1, 0)], band[i], band[min(i + 1, rows - 1)]
        for j in range(width):
            line[j + 1] = above[j] * above[j] + here[j] * here[j] + below[j] * below[j]
        _mirror_margins(line, 1, width)
        for j in range(width):
            out[i, j] = floor + ninth * (line[j] + line[j + 1] + line[j + 2])


@kernel
def bin_sums(image: Floats, size: int, out: Floats) -> None:
    """Sums over size×size cells; those on the last row and column may be partial."""
    rows, width = image.shape
    line = np.zeros(out.shape[1] * size, np.float32)
    for cell in range(len(out)):
        line[:] = ZERO
        for i in range(cell * size, min((cell + 1) * size, rows)):
            for j in range(width):
                line[j] += image[i, j]
        out[cell] = ZERO
        for k in range(size):
            for j in range(out.shape[1]):
                out[cell, j] += line[j * size + k]
