"""From a stroke to new regions beside the forest, and many objects beside their segmentation."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
from analyst import corrected, first_strokes
from common import medians, print_heading, print_machine, print_row, seconds
from forest import Forest

import fractalseg as fs
from fractalseg.pipeline.arguments import make_document
from fractalseg.pipeline.update import update


def stroke_times(side):
    image, truth = fs.synthesize(side, (0.3, 0.6), 1, "blobs")
    random = np.random.default_rng(0)
    strokes = first_strokes(truth, random)
    tracemalloc.start()
    before = fs.segment(image, scribbles=strokes, maps=False)
    strokes = corrected(strokes, before.labels, truth, random)
    fs.segment(image, scribbles=strokes, previous=before, maps=False)
    memory = tracemalloc.get_traced_memory()[1] / image.size
    tracemalloc.stop()
    forest = Forest(image)

    def first_regions():
        document = make_document(image, scribbles=strokes, previous=before, maps=False)
        steps = update(document, before, replace(before.cache, is_watched=True))  # as in a window
        return next(step for step in steps if step.labels is not None)

    first, whole, peer = medians(
        first_regions,
        lambda: fs.segment(image, scribbles=strokes, previous=before, maps=False),
        lambda: forest.segment(strokes),
        repeats=3,
    )
    print_row(
        f"{side}²",
        f"{first:.2f}",
        f"{whole:.2f}",
        f"{peer:.2f}",
        f"{peer / first:.1f}",
        f"{memory:.0f}",
    )


def many_objects():
    image = np.tile(fs.synthesize(1024)[0], (4, 4))
    rows, columns = np.ogrid[:4096, :4096]
    labels = np.uint8(1 + (np.hypot(rows % 13 - 6, columns % 13 - 6) < 4.5))
    segmenting, start = seconds(lambda: fs.segment(image, maps=False)), time.perf_counter()
    count = len(fs.measure_objects(image, labels))
    ratio = (time.perf_counter() - start) / segmenting
    print(f"\nTables of {count:,} objects in 4096²: {ratio:.2f} times a run without maps")


if __name__ == "__main__":
    print_machine()
    print_heading(
        "One stroke", "Regions in view, s", "All, s", "Forest, s", "Times sooner", "Bytes a pixel"
    )
    for side in (512, 2048):
        stroke_times(side)
    many_objects()
