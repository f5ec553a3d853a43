"""What a folder and a long history of strokes cost, beside another checkout in the same run.

Each figure comes from a process of its own, and the two checkouts take turns.
"""

import argparse
import json
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_heading, print_machine, print_row
from waiting import NOW, python

import fractalseg as fs

ROUNDS = 3
SAVE = """
import sys, time, numpy as np, fractalseg as fs
image, *folders = sys.argv[1:]
times = []
for folder in folders:
    previous = fs.load(folder)
    strokes = np.zeros(previous.labels.shape, np.uint8)
    strokes[20:26, 20:60] = 1
    fs.segment(image, previous=previous, scribbles=strokes, maps=False)
    start = time.perf_counter()
    fs.segment(image, previous=previous, scribbles=strokes, maps=False).save(folder, overwrite=True)
    times.append(time.perf_counter() - start)
print(times)
"""
STROKES = """
import time, numpy as np, fractalseg as fs
image = fs.synthesize(seed=1)[0]
result, strokes, times = fs.segment(image, maps=False), np.zeros(image.shape, np.uint8), []
for number in range(41):
    strokes, row = strokes.copy(), 10 + 12 * min(number, 39)
    strokes[row : row + 4, 20:80] = result.labels[row, 50] if number < 40 else 0
    start = time.process_time()
    result = fs.segment(image, previous=result, scribbles=strokes, maps=False)
    times.append(time.process_time() - start)
print([float(np.median(times[:40])), times[40]])
"""


def command(source, *words):
    start = time.perf_counter()
    python(source, "-m", "fractalseg", "segment", *words, "--no-maps")
    return time.perf_counter() - start


def megabytes(folder):
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file()) / 1e6


def whole_folder(source, images, scratch):
    """The model is this checkout's own, from one click on the first image."""
    first = min(file for file in images.iterdir() if not file.name.startswith("."))
    command(source, first, "-o", scratch / "first")
    seconds = command(
        source, images, "-o", scratch / "out", "--like", scratch / "first" / first.stem
    )
    return [seconds, megabytes(scratch / "out")]


def one_among_many(source, count, scratch):
    """The times of one more image and of one saved correction, as multiples of those alone."""
    (scratch / "in").mkdir()
    for number in range(count + 1):
        np.save(scratch / "in" / f"{number}.npy", fs.synthesize(128, (0.3, 0.7), 1, seed=number)[0])
    newest = (scratch / "in" / f"{count}.npy").rename(scratch / f"{count}.npy")
    command(source, scratch / "in", "-o", scratch / "out")
    newest = newest.rename(scratch / "in" / newest.name)
    alone = command(source, newest, "-o", scratch / "alone")
    among = command(source, scratch / "in", "-o", scratch / "out")
    folders = (scratch / name / str(count) for name in ("alone", "out"))
    saved_alone, saved_among = json.loads(python(source, "-c", SAVE, newest, *folders))
    return [among / alone, saved_among / saved_alone]


def strokes(source, _, __):
    stroke, erasing = json.loads(python(source, "-c", STROKES))
    return [stroke, erasing / stroke]


def print_figures(sources, titles, measure, argument, rounds):
    figures = []
    for _ in range(rounds):
        for source in sources:
            scratch = Path(tempfile.mkdtemp())
            figures.append(measure(source, argument, scratch))
            shutil.rmtree(scratch)
    medians = np.median(np.reshape(figures, (rounds, len(sources), -1)), axis=0).T
    for title, own in zip(titles, medians, strict=True):
        print_row(title, *(f"{figure:.3g}" for figure in (*own, *own[1:] / own[0])))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder of images of one kind")
    parser.add_argument("--against", type=Path, help="the src folder of another checkout")
    parser.add_argument("--count", type=int, default=600, help="results in the large folder")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    options = parser.parse_args()
    sources = [NOW, *filter(None, [options.against])]
    print_machine()
    print_heading(
        "", "Now", *(["The other", "The other, as a multiple"] if options.against else [])
    )
    titles = ["Seconds for the folder, with a model and no maps", "Its results, in MB"]
    print_figures(sources, titles, whole_folder, options.images.resolve(), options.rounds)
    titles = ["Seconds for a stroke on 512²", "Erasing the newest of 40, in strokes"]
    print_figures(sources, titles, strokes, None, options.rounds)
    titles = [
        f"One more {what} among {options.count}, over alone" for what in ("image", "correction")
    ]
    print_figures([NOW], titles, one_among_many, options.count, 1)
