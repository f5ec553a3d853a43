"""Small pictures of the first few guesses of one click, for the user to choose from.

They come from one search, which the cache keeps. A run with the chosen `guess` and the same cache
therefore only has to draw it.
"""

from collections.abc import Generator
from typing import NamedTuple

from fractalseg.arrays import Labels
from fractalseg.compute.filters import centres
from fractalseg.compute.generators import reporting
from fractalseg.pipeline.document import Document
from fractalseg.pipeline.fitting import click, settings_to_fit
from fractalseg.pipeline.pieces import Cache, Pieces

SKETCH_SIDE = 256  # pixels along the longer side, at most
_EXACT_PIXELS = 1 << 21  # a larger plane is smoothed on coarser cells, as previews are


class GuessSketch(NamedTuple):
    """The regions that `Settings(guess=number)` gives, at every `step`-th row and column."""

    number: int
    labels: Labels
    step: int


def sketch_guesses(
    document: Document, cache: Cache, count: int = 4
) -> Generator[None, None, list[GuessSketch]]:
    """The first `count` guesses at the plane of a document, or all of them if there are fewer.

    Its strokes and paint are ignored. A model, or unrefined regions, have no guesses.
    """
    sketches: list[GuessSketch] = []
    if document.start.model is not None or not document.settings.refine:
        return sketches
    pieces = Pieces.of(document, cache)
    plane, settings = pieces.lone_plane(), settings_to_fit(document, pieces)
    is_large = plane.features.plane.valid.size > _EXACT_PIXELS
    for number in range(1, count + 1):
        clicking = click(plane, settings.replace(guess=number), is_sketch=is_large)
        fitted = yield from reporting(clicking, None)
        if fitted.model.settings.guess != number:  # they have started again
            break
        assert fitted.drawn is not None
        step = -(-max(plane.source.shape) // SKETCH_SIDE)
        sketches.append(GuessSketch(number, centres(fitted.drawn.labels, step), step))
        yield
    return sketches
