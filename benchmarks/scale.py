"""Memory, tiles and workers, each in a process of its own. Needs Linux or macOS.

Usage: python benchmarks/scale.py [SECTION...]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
import zarr
from common import print_heading, print_machine, print_row

import fractalseg as fs
from fractalseg.compute.threads import split

FILES = 200
SEGMENT = [sys.executable, "-m", "fractalseg", "segment"]
IN_MEMORY = """
import sys, numpy as np, fractalseg as fs
image = np.load(sys.argv[1])
fs.segment(image[:: int(sys.argv[2])][:, :: int(sys.argv[2])], n_regions=int(sys.argv[3]))
"""
# A child inherits its parent's peak, so a small process stands between this one and the job.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
unit = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * unit)
"""


def spawn(command, **environment):
    """Seconds, and peak resident bytes."""
    start = time.perf_counter()
    command = [sys.executable, "-c", LAUNCHER, *map(str, command)]
    peak = int(subprocess.check_output(command, env=os.environ | environment))
    return time.perf_counter() - start, peak


def memory(folder):
    """The peak at 3072², less that of the same program on a sixteenth of each side."""
    image, _ = fs.synthesize((3072, 3072))
    np.save(folder / "whole.npy", image)
    image[:1000, :2500] = np.nan
    np.save(folder / "holed.npy", image)
    for title, name, count in (
        ("two regions", "whole", 2),
        ("a quarter missing", "holed", 2),
        ("twelve regions", "whole", 12),
    ):
        small, large = (
            spawn([sys.executable, "-c", IN_MEMORY, folder / f"{name}.npy", step, count])[1]
            for step in (16, 1)
        )
        print_row(
            f"Peak in memory at 3072², {title}", f"{(large - small) / image.size:.0f} bytes a pixel"
        )


def seams(folder):
    """Large enough to be tiled, unless the limit is raised."""
    image, _ = fs.synthesize((4608, 4608), layout="blobs")
    tiled = fs.segment(image).labels
    with (
        mock.patch("fractalseg.images.tiling.WHOLE_PIXELS", image.size),
        mock.patch("fractalseg.pipeline.sampling.WHOLE_PIXELS", image.size),
    ):
        whole = fs.segment(image).labels
    print_row("Tiled against untiled, 4608²", f"{np.mean(tiled == whole):.2%} of labels agree")


def mosaic(folder):
    side, part = 16384, 2048
    store = zarr.create_array(folder / "in.zarr", shape=(side, side), chunks=(512, 512), dtype="u2")
    image, truth = fs.synthesize((part, part), layout="blobs")
    windows = [(slice(*y), slice(*x)) for y in split(side, 8) for x in split(side, 8)]
    for window in windows:
        store[window] = (30000 + 2000 * image).astype(np.uint16)
    seconds, peak = spawn([*SEGMENT, folder / "in.zarr", "-o", folder / "out"])
    labels = fs.load(folder / "out" / "in").labels
    right = np.mean([np.mean(labels[window] == truth) for window in windows])
    print_row(
        "16,384² from and to Zarr",
        f"{peak / 1e9:.2f} GB at peak, {seconds:.0f} s, {right:.1%} right",
    )


def workers(folder):
    """Start-up is included."""
    (folder / "in").mkdir()
    for seed in range(FILES):
        tifffile.imwrite(folder / "in" / f"{seed}.tif", fs.synthesize(seed=seed)[0])
    command = [*SEGMENT, folder / "in", "-o"]
    one, _ = spawn(
        [*command, folder / "1", "--jobs", 1], FRACTALSEG_THREADS="1", OPENBLAS_NUM_THREADS="1"
    )
    two, _ = spawn([*command, folder / "2", "--jobs", 2])
    title = f"{FILES} files of 512²: two workers against one on one thread"
    print_row(title, f"{one / two:.2f} times faster ({two:.0f} s against {one:.0f} s)")


if __name__ == "__main__":
    print_machine()
    print_heading("What", "Measured")
    for section in (memory, seams, mosaic, workers):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                section(Path(scratch))
