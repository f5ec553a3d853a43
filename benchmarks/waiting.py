"""How long a user waits for the regions and for the whole job, each run in a process of its own.

With --against, another checkout takes turns with this one, so that a change can be judged.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_heading, print_machine, print_row

import fractalseg as fs

NOW = Path(__file__).parents[1] / "src"
ROUNDS = 3
TIMER = """
import json, sys, time
import fractalseg as fs
options = {"maps": sys.argv[1] == "full"}
fs.segment(fs.synthesize()[0])
times = [0, 0]
for path in sys.argv[2:]:
    start, regions = time.perf_counter(), None
    for step in fs.segment_iter(path, **options):
        if regions is None and step.labels is not None and step.stage != "preview":
            regions = time.perf_counter() - start
    times = [times[0] + regions, times[1] + time.perf_counter() - start]
print(json.dumps([total / len(sys.argv[2:]) for total in times]))
"""


def python(source, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(source)} | environment
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=environment, check=True, capture_output=True).stdout


def in_process(source, mode, files):
    return json.loads(python(source, "-c", TIMER, mode, *files))


def whole_process(source, image, is_cold):
    with tempfile.TemporaryDirectory() as folder:
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if is_cold else {}
        start = time.perf_counter()
        python(source, "-m", "fractalseg", "segment", image, "-o", f"{folder}/out", **cache)
        return [time.perf_counter() - start]


def print_times(other, titles, measure, *arguments):
    sources = [NOW, other] if other else [NOW]
    rounds = [[measure(source, *arguments) for source in sources] for _ in range(ROUNDS)]
    for title, times in zip(titles, np.median(rounds, axis=0).T, strict=True):
        if title:
            print_row(title, *(f"{figure:.2f}" for figure in (*times, *times[1:] / times[0])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of images, whose mean time is taken")
    parser.add_argument("large", type=Path, nargs="*", help="images that are timed one by one")
    parser.add_argument("--against", type=Path, help="the src folder of another checkout")
    options = parser.parse_args()
    other, folder, large = options.against, options.folder, options.large
    print_machine()
    print_heading("Waiting for", "Seconds", *(["The other", "Times sooner"] if other else []))
    for name, files in [
        (folder.parent.name, sorted(folder.iterdir())),
        *((f.name, [f]) for f in large),
    ]:
        print_times(other, [f"Regions, {name}", "The whole job"], in_process, "full", files)
    with tempfile.TemporaryDirectory() as scratch:
        frames = np.array([fs.synthesize(512, (0.3, 0.7), 1, seed=seed)[0] for seed in range(50)])
        np.save(movie := Path(scratch, "movie.npy"), frames)
        np.save(image := Path(scratch, "image.npy"), fs.synthesize()[0])
        print_times(other, ["", "50 frames of 512², without maps"], in_process, "bare", [movie])
        print_times(other, ["The command, on 512²"], whole_process, image, False)
        print_times(other, ["The same with no kernels compiled"], whole_process, image, True)
