"""Small filters with mirrored borders, over a span of rows."""

import numpy as np

from fractalseg.arrays import Floats
from fractalseg.compute.jit import inlined, kernel

ZERO, HALF = np.float32(0), np.float32(0.5)


@inlined
def _clear(line: Floats) -> None:
    """Numba takes far longer to compile an assignment to a slice."""
    for j in range(len(line)):
        line[j] = ZERO


@inlined
def _mirror(index: int, length: int) -> int:
    if 0 <= index < length:
        return index
    # The border pixel is not repeated: Haar's detail would be exactly zero there.
    period = max(2 * length - 2, 1)
    index %= period
    return index if index < length else period - index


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
            _clear(inner)
            for k in range(0, length, 2):
                at = i + offsets[down] + k * step
                first, second = image[_mirror(at, rows)], image[_mirror(at + step, rows)]
                _add_two(inner, taps[down, k], first, taps[down, k + 1], second)
            _mirror_margins(line, margin, width)
            for across in range(2):
                band = 2 * down + across
                out = details[band - 1, i] if band else smooth[i]
                _clear(out)
                for k in range(0, length, 2):
                    at = margin + offsets[across] + k * step
                    _add_two(
                        out, taps[across, k], line[at:], taps[across, k + 1], line[at + step :]
                    )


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


@inlined
def _add(out: Floats, line: Floats) -> None:
    for j in range(len(out)):
        out[j] += line[j]


@kernel
def box_rows(images: Floats, size: int, out: Floats, start: int, stop: int) -> None:
    """The mean over size×size pixels around each pixel of each image."""
    count, rows, width = images.shape
    before = size // 2
    line = np.empty(width + 2 * before, np.float32)
    inner = line[before : before + width]
    share = np.float32(1 / (size * size))
    for n in range(count):
        for i in range(start, stop):
            _clear(inner)
            for k in range(size):
                _add(inner, images[n, _mirror(i + k - before, rows)])
            for j in range(width):
                inner[j] *= share
            _mirror_margins(line, before, width)
            _clear(out[n, i])
            for k in range(size):
                _add(out[n, i], line[k:])


@kernel
def bin_rows(images: Floats, size: int, out: Floats, start: int, stop: int) -> None:
    """Means over size×size cells; the last ones overlap their neighbours to stay inside."""
    count, rows, width = images.shape
    cells = out.shape[2]
    line = np.empty(cells * size, np.float32)
    for n in range(count):
        for cell in range(start, stop):
            bottom = min((cell + 1) * size, rows)
            top = max(bottom - size, 0)
            _clear(line)
            for i in range(top, bottom):
                _add(line[:width], images[n, i])
            share = np.float32(1 / (min(size, width) * (bottom - top)))
            means = out[n, cell]
            _clear(means)
            for k in range(size):
                column = line[k::size]
                for j in range(cells):
                    means[j] += share * column[j]
            means[cells - 1] = ZERO
            for j in range(max(width - size, 0), width):
                means[cells - 1] += share * line[j]


@kernel
def interpolate_rows(cells: Floats, size: int, out: Floats, start: int, stop: int) -> None:
    """Bilinear interpolation between the centres of size×size cells."""
    count, rows, columns = cells.shape
    width = out.shape[2]
    left, across = np.empty(width, np.uint32), np.empty(width, np.float32)
    for j in range(width):
        position = min(max((j + 0.5) / size - 0.5, 0), columns - 1)
        left[j], across[j] = int(position), position - int(position)
    line = np.empty(columns + 1, np.float32)
    line[columns] = ZERO
    right = line[1:]
    for n in range(count):
        for i in range(start, stop):
            height = min(max((i + 0.5) / size - 0.5, 0), rows - 1)
            top = int(height)
            down = np.float32(height - top)
            upper, lower = cells[n, top], cells[n, min(top + 1, rows - 1)]
            for j in range(columns):
                line[j] = upper[j] + down * (lower[j] - upper[j])
            for j in range(width):
                out[n, i, j] = line[left[j]] + across[j] * (right[left[j]] - line[left[j]])


@kernel
def hot_rows(image: Floats, least: np.float32, out: Floats, start: int, stop: int) -> None:
    """Replace each pixel that is far outside its eight neighbours' range by the middle of it.

    The highest and lowest neighbours are not counted, so that two hot pixels may touch. Other
    pixels keep their value.
    """
    rows, width = image.shape
    lines = np.empty((3, width + 2), np.float32)
    for i in range(start, stop):
        for k in range(3):
            _clear(lines[k])
            _add(lines[k, 1:-1], image[_mirror(i + k - 1, rows)])
            lines[k, 0], lines[k, -1] = lines[k, 2], lines[k, -3]
        for j in range(width):
            top, high = max(lines[1, j], lines[1, j + 2]), min(lines[1, j], lines[1, j + 2])
            bottom, low = high, top
            for k in range(6):
                value = lines[2 * (k // 3), j + k % 3]
                top, high = max(top, value), max(high, min(top, value))
                bottom, low = min(bottom, value), min(low, max(bottom, value))
            here = lines[1, j + 1]
            is_hot = max(here - high, low - here) > least + np.float32(3) * (high - low)
            out[i, j] = np.float32(0.5) * (high + low) if is_hot else here


@inlined
def _add_pair(out: Floats, weight: np.float32, first: Floats, second: Floats) -> None:
    for j in range(len(out)):
        out[j] += weight * (first[j] + second[j])


@kernel
def symmetric_rows(images: Floats, taps: Floats, out: Floats, start: int, stop: int) -> None:
    """Filter down and across. Tap k weighs the two pixels k away, so the first counts twice."""
    count, rows, width = images.shape
    margin = len(taps) - 1
    line = np.empty(width + 2 * margin, np.float32)
    inner = line[margin : margin + width]
    for n in range(count):
        for i in range(start, stop):
            _clear(inner)
            for k in range(margin + 1):
                above, below = images[n, _mirror(i - k, rows)], images[n, _mirror(i + k, rows)]
                _add_pair(inner, taps[k], above, below)
            _mirror_margins(line, margin, width)
            _clear(out[n, i])
            for k in range(margin + 1):
                _add_pair(out[n, i], taps[k], line[margin - k :], line[margin + k :])


@kernel
def shape_rows(image: Floats, out: Floats, start: int, stop: int) -> None:
    """The two eigenvalues of the Hessian, the larger first, and the length of the gradient."""
    rows, width = image.shape
    lines = np.empty((3, width + 2), np.float32)
    above, here, below = lines[0], lines[1], lines[2]
    for i in range(start, stop):
        for k in range(3):
            _clear(lines[k])
            _add(lines[k, 1:-1], image[_mirror(i + k - 1, rows)])
            _mirror_margins(lines[k], 1, width)
        larger, smaller, slope = out[0, i], out[1, i], out[2, i]
        for j in range(width):
            xx = here[j] + here[j + 2] - here[j + 1] - here[j + 1]
            yy = above[j + 1] + below[j + 1] - here[j + 1] - here[j + 1]
            xy = HALF * (below[j + 2] - below[j] - above[j + 2] + above[j])
            gap = np.sqrt((xx - yy) * (xx - yy) + xy * xy)
            larger[j], smaller[j] = HALF * (xx + yy + gap), HALF * (xx + yy - gap)
        for j in range(width):
            across, down = here[j + 2] - here[j], below[j + 1] - above[j + 1]
            slope[j] = HALF * np.sqrt(across * across + down * down)
